"""`tune`, `baseline` and `objective`, and what a sweep refuses or clears up."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import yaml
from helpers import SMALL, assert_refused, read_summary
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import (
    api_pb2,
    backend_context,
    get_experiment,
    list_session_groups,
)

import torchbeam as tb
from torchbeam.studies import live_board

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("default::RuntimeWarning"),
]
COMMAND = (sys.executable, "-m", "torchbeam")
TUNED = (*SMALL, "tune=true", "hydra.run.dir=run")


def tuning(folder="run"):
    found = read_summary(Path(folder))["tuning"]["beamformers"]
    return {label: (set(entry["settings"]), entry["kept"]) for label, entry in found.items()}


def test_a_tuned_run_is_repeated_from_its_config_without_tuning(command):
    keys = ("only=[sg,jio_sm_sg]", "tune_max_update_rate=0.2", "baseline=sg")
    result = command("simulate", *TUNED, *keys, "beamformers.jio_sm_sg.rank=5")
    assert tuning() == {"sg": ({"step"}, []), "jio_sm_sg": ({"bound.alpha"}, ["rank"])}
    step = tb.tune(tb.Sg(), tb.Scenario(sensors=8, sources=3), at=60).settings["step"]
    assert f"step={step:g}" in result.out and "lead over sg" in result.out
    entry = read_summary(Path("run"))["beamformers"]["jio_sm_sg"]
    assert entry["update_rate_ci"][0] < 0.2
    assert entry["lead_db"] == tb.load_run("run").compare("jio_sm_sg", "sg").lead_db[-1]
    again = command("simulate", "-cd", "run", "-cn", "config", "hydra.run.dir=again")
    assert "tuned for" not in again.out
    assert Path("run/curves.csv").read_text() == Path("again/curves.csv").read_text()


def test_what_tells_curves_apart_stays_even_if_only_one_runs(command):
    command("simulate", *TUNED, "experiment=bounds", "only=[sm_sg_fixed_0p7,sm_sg_time_varying]")
    assert tuning() == {
        "sm_sg_fixed_0p7": (set(), ["bound.delta"]),
        "sm_sg_time_varying": ({"bound.alpha"}, []),
    }


def test_values_in_the_users_own_file_stay_unless_they_are_freed(command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text(
        "# @package _global_\ndefaults: [paper, _self_]\nbeamformers: {avf: {rank: 5}}"
    )
    keys = ("--config-dir", "mine", *TUNED, "experiment=own", "only=[avf]")
    command("simulate", *keys)
    command("simulate", *keys, "tune_keep=[]", "hydra.run.dir=free")
    search = "tune_search.avf.rank={low:2,high:4}"
    command("simulate", *keys, search, "beamformers.avf.forgetting=1.0", "hydra.run.dir=own")
    assert tuning()["avf"] == ({"forgetting"}, ["rank"])
    assert tuning("free")["avf"] == ({"rank", "forgetting"}, [])
    assert tuning("own")["avf"] == ({"rank"}, ["forgetting"])
    assert tb.load_run("own").tuned["avf"]["rank"] in (2, 3, 4)
    stored = command("simulate", "-cd", "run", "-cn", "config", "tune=true")
    assert "nothing is left to tune" in stored.err


def test_a_sweep_tunes_for_each_scene_and_is_resumed(command):
    sweep = ("-m", *SMALL, "tune=true", "only=[sg]", "scenario.snr_db=0,20", "hydra.sweep.dir=s")
    command("simulate", *sweep)
    low, high = (run.tuned["sg"]["step"] for run in tb.load_sweep("s").runs)
    assert high > 10 * low
    assert command("simulate", *sweep).out.count("skipped") == 2
    assert f"step={high:g}" in command("report", "s").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("tune_max_update_rate=0.2", "goes with tune=true"),
        ("tune=true tune_search.sg.stp=[1]", "did you mean step?"),
        ("tune=true tune_search.s.step=[1]", "no beamformer s"),
        ("tune=true tune_keep=[beamformers.sg.stp]", "did you mean step?"),
        ("baseline=rls", "baseline: there is no beamformer rls"),
        ("objective=rls", "objective: there is no beamformer rls"),
        ("-m seed=range(0,1000000000000)", "set max_jobs=1000000000000"),
        ("-m seed=0,1 scenario.snr_db=range(0,3) max_jobs=5", "6 jobs"),
        ("-m seed=range(3,3)", "no value"),
        ("-m figure.width=3,4", "figure changes no result"),
        ("-m baseline=sg,avf", "baseline changes no result"),
        ("-m sweep=rank,snr", '"sweep=[rank,snr]"'),
        ("-m hydra/sweeper=optuna seed=0,1", "needs an objective"),
        ("-m hydra/sweeper=optuna objective=sg hydra.sweeper.direction=minimize", "maximised"),
    ],
)
def test_refusals_leave_nothing(command, arguments, words):
    assert_refused(command("simulate", *SMALL, *arguments.split()), words)
    assert not list(Path().glob("outputs/*"))


def test_ready_sweeps_are_crossed_as_the_refusal_says(command):
    keys = ("sweep=[rank,snr]", "max_jobs=1")
    assert_refused(command("simulate", *SMALL, *keys), "42 jobs")


def test_optuna_maximises_the_objective_and_outlives_a_failed_job(tmp_path):
    sweeper = ("hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", "hydra.sweep.dir=s")
    keys = ("only=[sg,rls]", "objective=sg", "beamformers.sg.step=-1,0.000001,0.0003")
    done = subprocess.run(
        [*COMMAND, "-m", *SMALL, *sweeper, *keys, "figure.formats=[]"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "1 of 3 jobs left no result" in done.stderr and "Traceback" not in done.stderr
    found = yaml.safe_load((tmp_path / "s/optimization_results.yaml").read_text())
    run = tb.simulate(
        {"sg": tb.Sg(3e-4)}, tb.Scenario(sensors=8, sources=3), trials=25, snapshots=60
    )
    assert found["best_params"] == {"beamformers.sg.step": 3e-4}
    assert found["best_value"] == pytest.approx(run.beamformers["sg"].sinr_db[-1])


def test_a_long_run_shows_its_curves_until_the_final_ones_replace_them(command, monkeypatch):
    seen, show = [], live_board.LiveBoard.show

    def show_and_read(board, sketches):
        board._due_seconds = 0
        show(board, sketches)
        (folder,) = Path("run").glob(".partial*/live/rls")
        events = EventAccumulator(str(folder)).Reload().Tensors("curves/sinr_db")
        seen.append([event.step for event in events])

    monkeypatch.setattr(live_board.LiveBoard, "show", show_and_read)
    keys = ("trials=50", "memory_gb=0.0005", "only=[rls]", "hydra.run.dir=run")
    assert command("simulate", *SMALL, *keys).status == 0
    assert [steps[-1] for steps in seen] == [25, 50, 60, 60, 60, 60]
    assert seen[-1] == tb.load_run("run").snapshots
    assert {path.parts[1] for path in Path("run").rglob("events*")} == {"tensorboard"}


def test_two_sweeps_in_one_folder_fill_every_row_of_hparams(command):
    command("simulate", "-m", *SMALL, "scenario.snr_db=0,5", "only=[smi]", "hydra.sweep.dir=a")
    command("simulate", "-m", *SMALL, "scenario.inr_db=9,20", "only=[rls]", "hydra.sweep.dir=b")
    events = plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory(".").Reload()
    provider = data_provider.MultiplexerDataProvider(events, ".")
    given = RequestContext(), backend_context.Context(TBContext(data_provider=provider)), ""
    table = get_experiment.Handler(*given, api_pb2.GetExperimentRequest(include_metrics=True)).run()
    request = api_pb2.ListSessionGroupsRequest(
        slice_size=9, allowed_statuses=api_pb2.Status.values(), include_metrics=True
    )
    rows = list_session_groups.Handler(*given, request).run().session_groups
    differing = {column.name for column in table.hparam_infos if column.differs}
    assert differing == {"scenario.snr_db", "scenario.inr_db", "labels"}
    first = table.metric_infos[0].name
    assert len(rows) == 4 and all(first in [v.name for v in row.metric_values] for row in rows)


def test_a_killed_jobs_hidden_folder_goes_once_the_job_is_done(command):
    sweep = ("-m", *SMALL, "only=[sg]", "seed=0,1", "hydra.sweep.dir=s")
    command("simulate", *sweep)
    first, second = Path("s").glob("seed*")
    for job in (first, second, Path("run")):
        (job / ".partial-dead").mkdir(parents=True)
    again = command("simulate", *sweep, "figure.width=4")
    assert "keep their earlier figure" in again.err and not list(Path("s").rglob(".partial*"))
    assert ".partial-dead is left" in command("simulate", *SMALL, "hydra.run.dir=run").err


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX names and limits")
def test_escape_codes_and_a_full_disk_reach_the_terminal_as_plain_lines(tmp_path):
    import resource

    keys = (*SMALL, "only=[sg]", "figure.formats=[]", "+beamformers.sg.legend='\x1b[31m'")
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    done = subprocess.run([*COMMAND, "-m", *keys, "hydra.sweep.dir=\x1b[32m's"], **options)
    assert done.returncode == 0 and "\x1b" not in done.stdout + done.stderr
    pasted = done.stdout.partition("Files: ")[2].splitlines()[0]
    assert subprocess.run(["bash", "-c", f"test -d {pasted}"], **options).returncode == 0
    largest = max(path.stat().st_size for path in tmp_path.glob("*/job*/*.*"))
    assert max(path.stat().st_size for path in tmp_path.rglob("events*")) > largest + 100

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest + 100,) * 2)

    full = subprocess.run([*COMMAND, *keys, "hydra.run.dir=full"], preexec_fn=limit, **options)
    assert full.stderr.startswith("error: cannot write") and len(full.stderr.splitlines()) == 1


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_workers_end_with_their_launcher(tmp_path, launcher, name):
    keys = (*SMALL, "only=[sg]", "trials=100000000", "seed=0,1", f"launcher={launcher}")
    with subprocess.Popen(
        [*COMMAND, "-m", *keys],
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as launching:
        while launching.poll() is None and len(list(tmp_path.rglob("live"))) < min(
            2, os.cpu_count()
        ):
            time.sleep(0.1)
        started = psutil.Process(launching.pid).children(recursive=True)
        launching.send_signal(getattr(signal, name))
    left = [p for p in psutil.wait_procs(started, 30)[1] if p.status() != psutil.STATUS_ZOMBIE]
    for process in left:
        process.kill()
    assert started and not left
    assert not list(tmp_path.rglob(".partial*"))
