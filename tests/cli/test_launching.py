"""Launchers, signals, shells and folders."""

import contextlib
import errno
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import SMALL, assert_refused, data, read_summary
from omegaconf import OmegaConf
from pretended_gpus import Gpus

from torchbeam.cli import jobs, workers

pytestmark = pytest.mark.usefixtures("no_drawing")
ONE = (*SMALL, "only=[sg]")
COMMAND = (sys.executable, "-m", "torchbeam")
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and pipes")


@pytest.mark.parametrize(
    ("argument", "words"),
    [("launcher=slurm", "add -m"), ("device=cuda:01", "cuda:N"), ("trials=1000000000000", "days")],
)
def test_a_refusal_leaves_the_users_own_folder(command, argument, words):
    Path("mine").mkdir()
    assert_refused(command("simulate", argument, "hydra.run.dir=mine"), words)
    assert Path("mine").is_dir() and not list(Path("mine").iterdir())


def test_a_long_run_gives_its_estimate(command, monkeypatch):
    for name in ("_TIMED_SECONDS", "_LONG_SECONDS"):
        monkeypatch.setattr(f"torchbeam.reporting.terminal.{name}", 0)
    assert command("simulate", *ONE).err.count("will take about") == 1


def test_launchers_keep_the_users_gpus_and_one_memory_flag(monkeypatch):
    monkeypatch.setattr(workers.os, "environ", {"CUDA_VISIBLE_DEVICES": "2,3"})
    launcher = {"gpus_per_node": None, "mem_per_cpu": "1G", "mem_gb": 4, "cpus_per_task": 1}
    shared = {"sweeper": {"max_batch_size": None}, "overrides": {"hydra": []}}
    local, slurm = (
        OmegaConf.create(shared | {"launcher": launcher | {"_target_": f"{kind}Launcher"}})
        for kind in ("Local", "Slurm")
    )
    for hydra in (local, slurm):
        with Gpus():
            workers.share_machine(hydra, [{"device": "auto"}], 2)
    assert (
        "export CUDA_VISIBLE_DEVICES=2,3" in local.launcher.setup and slurm.launcher.mem_gb is None
    )


def test_a_job_that_another_launch_finishes_first_is_no_failure(tmp_path):
    def work(settings, config, stage):
        (stage / "summary.json").write_text("mine")
        (tmp_path / "summary.json").write_text('{"config": {"seed": 1}}')
        return ""

    jobs._run_in_sweep(jobs.Command(dict, work, ()), OmegaConf.create({"seed": 1}), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.json"]


def test_a_full_disk_names_the_folder(command, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("torchbeam.reporting.files.write_csv", full)
    assert_refused(command("simulate", *ONE, "hydra.run.dir=there"), "there", "No space left")


def test_chdir_and_cmds_quotes(command):
    np.save("capture.npy", data(100))
    arguments = (
        "input=capture.npy",
        "'channels=[0,1,2]'",
        "hydra.job.chdir=true",
        "hydra.run.dir=out",
    )
    assert command("apply", *arguments).status == 0
    assert read_summary(Path("out"))["read"]["channels"] == [0, 1, 2]


def test_the_help_offers_just_the_groups_that_work(command):
    offered = command("simulate", "--help").out.split("group=option:")[1].split("Change any")[0]
    conf = Path(__file__).parents[2] / "conf"
    groups = ("experiment", "launcher", "scenario", "sweep")
    assert re.findall(r"\w+", offered) == [
        name for g in groups for name in (g, *sorted(p.stem for p in (conf / g).iterdir()))
    ]


@posix
def test_a_closed_pipe_is_no_error(tmp_path):
    with subprocess.Popen([*COMMAND, "--info"], cwd=tmp_path, stdout=-1, stderr=-1) as child:
        child.stdout.close()
        assert child.stderr.read() == b""


@posix
@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.parametrize("how", ["kill", "ctrl-c"])
def test_a_stopped_sweep_leaves_no_worker_and_no_partial_folder(tmp_path, launcher, how):
    arguments = [*COMMAND, "-m", *ONE, "trials=100000000", "seed=0,1", f"launcher={launcher}"]
    with subprocess.Popen(
        arguments,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            while child.poll() is None and len(
                list(tmp_path.glob("outputs/*/seed*/.partial*"))
            ) < min(2, workers.cores()):
                time.sleep(0.05)
            started = psutil.Process(child.pid).children(recursive=True)
            child.terminate() if how == "kill" else os.killpg(child.pid, signal.SIGINT)
            said = child.communicate(timeout=60)[1]
            left = psutil.wait_procs(started, timeout=5)[1]
            assert not [process for process in left if process.status() != psutil.STATUS_ZOMBIE]
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
    assert "error: interrupted" in said and "Traceback" not in said
    assert not list(tmp_path.rglob(".partial*"))
