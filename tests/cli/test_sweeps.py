"""Sweeps, their launchers and `torchbeam-report`."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, assert_refused, read_summary
from omegaconf import OmegaConf

import torchbeam as tb
from torchbeam.cli import workers
from torchbeam.reporting.files import slug, write_csv
from torchbeam.studies.sweep_figures import sweep_figures

SWEEP = ("-m", *SMALL, "only=[jio_sm_sg]", "hydra.sweep.dir=sweep")
RANK = "beamformers.jio_sm_sg.rank"
HERE = Path(__file__).parent


def results(folder="sweep"):
    return {
        path.parent.name: read_summary(path.parent) for path in Path(folder).glob("*/summary.json")
    }


def table(path="sweep/report/sweep.csv"):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("no_drawing")
class TestWithoutFigures:
    def test_a_failed_job_is_named_and_a_second_launch_runs_only_what_is_new(self, command):
        first = command("simulate", *SWEEP, f"{RANK}=99,2")
        assert first.status == 1
        assert "1 of 2 jobs" in first.err and f"{RANK}=99" in first.err and "8; got 99" in first.err
        (kept,) = results().items()
        second = command("simulate", *SWEEP, f"{RANK}=3,2")
        assert second.status == 0 and second.out.count("skipped") == 1
        assert len(results()) == 2 and results()[kept[0]] == kept[1]
        shutil.rmtree(next(Path("sweep").glob("rank=3*")))
        report = command("report", "sweep")
        assert "rank=99): failed" in report.err and "rank=3): missing" in report.err
        assert (
            len(table()) == 1
            and len(Path("sweep/report/left_out.txt").read_text().splitlines()) == 2
        )

    def test_the_multirun_flag_may_stand_between_overrides(self, command):
        result = command("simulate", *SWEEP[1:], "-m", "seed=1,2")
        assert result.status == 0
        assert sorted(summary["seed"] for summary in results().values()) == [1, 2]

    def test_seeds_are_pooled_once_each(self, command):
        command("simulate", *SWEEP, "seed=0,1")
        jobs = [summary["beamformers"]["jio_sm_sg"] for summary in results().values()]
        shutil.copytree(next(Path("sweep").glob("seed=1*")), "elsewhere/copy")
        assert "repeats the trials" in command("report", "sweep", "elsewhere").err
        (row,) = table()
        mean = np.mean([10 ** (job["final_sinr_db"] / 10) for job in jobs])
        assert float(row["final_sinr_db"]) == pytest.approx(10 * np.log10(mean))
        assert (row["pooled_trials"], row["seeds"]) == ("50", "2")
        assert float(row["ci_high_db"]) - float(row["ci_low_db"]) < min(
            np.ptp(job["final_sinr_ci_db"]) for job in jobs
        )

    @pytest.mark.parametrize(
        "path", sorted((HERE.parents[1] / "conf/sweep").iterdir()), ids=lambda p: p.stem
    )
    def test_every_shipped_sweep_runs(self, command, path):
        ((key, values),) = OmegaConf.load(path).hydra.sweeper.params.items()
        last = values.split(",")[-1]
        tiny = ("trials=2", "snapshots=5", "only=[jio_sm_sg]", "hydra.sweep.dir=sweep")
        assert command("simulate", f"sweep={path.stem}", *tiny, f"{key}={last}").status == 0
        (summary,) = results().values()
        assert OmegaConf.select(OmegaConf.create(summary["config"]), key) == int(last)

    @pytest.mark.parametrize(
        "launcher", ["joblib", pytest.param("submitit_local", marks=pytest.mark.slow)]
    )
    def test_a_parallel_sweep_equals_the_serial_one(self, command, launcher):
        Path("mine/sweep").mkdir(parents=True)
        Path("mine/sweep/exact.yaml").write_text("# @package _global_\ndtype: complex128", "utf-16")
        arguments = ("--config-dir", "mine", *SWEEP, f"{RANK}=2,3", "sweep=exact")
        command("simulate", *arguments, "hydra.sweep.dir=serial")
        subprocess.run(
            [sys.executable, "-m", "torchbeam", *arguments, f"launcher={launcher}"], check=True
        )
        serial, parallel = results("serial"), results()
        assert serial.keys() == parallel.keys() and len(serial) == 2
        for name, summary in parallel.items():
            for key in ("final_sinr_db", "update_rate"):
                expected = serial[name]["beamformers"]["jio_sm_sg"][key]
                assert summary["beamformers"]["jio_sm_sg"][key] == pytest.approx(
                    expected, abs=1e-10
                )
            assert summary["dtype"] == "complex128"
            assert summary["threads"] <= max(1, workers.cores() // 2)


def test_the_slurm_config_composes(command):
    assert "SlurmLauncher" in command("simulate", "launcher=slurm", "--cfg", "hydra").out


def test_a_report_of_two_swept_keys(command, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("torchbeam.reporting.style.rendered", lambda figure: {})
        command("simulate", *SWEEP, f"{RANK}=3,2", "scenario.modulation=bpsk,qpsk")
    assert command("report", "sweep").status == 0
    rows = table()
    assert [(row[RANK], row["scenario.modulation"]) for row in rows] == [
        (r, m) for r in "23" for m in ("bpsk", "qpsk")
    ]
    (first,) = (summary for name, summary in results().items() if "rank=2_modulation=bpsk" in name)
    assert float(rows[0]["final_sinr_db"]) == first["beamformers"]["jio_sm_sg"]["final_sinr_db"]
    drawn = {path.stem for path in Path("sweep/report").glob("*.pdf")}
    assert {"heat_map", "sinr_vs_update_rate", "final_sinr_2_scenario.modulation=qpsk"} < drawn
    assert_refused(command("report", "sweep", "--output", "sweep/report"), "already holds")


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize(
    ("swept", "name"),
    [((), "α"), (("beamformers.sm_sg.bound.alpha=22",), "α of jio_sm_sg")],
)
def test_an_axis_names_a_beamformer_only_if_no_other_follows_the_value(command, swept, name):
    alphas = "beamformers.jio_sm_sg.bound.alpha=14,22"
    command("simulate", "sweep=alpha", *SMALL, alphas, *swept, "hydra.sweep.dir=sweep")
    figures = dict(sweep_figures(tb.load_sweep("sweep")._pooled))
    assert figures["sinr_and_update_rate"].axes[0].get_xlabel() == name


def test_a_report_needs_a_sweep(command):
    assert_refused(command("report", "absent"), "absent", "not a folder")
    assert_refused(command("report", "."), "no finished simulation")


def test_an_unwritable_sweep_folder_is_refused(command):
    Path("sweep").touch()
    assert_refused(command("simulate", *SWEEP, "seed=0,1"), "cannot write", "hydra.sweep.dir")


def test_a_users_text_stays_text(tmp_path):
    write_csv(tmp_path / "table.csv", ["a", "b"], [["=1+1", -1.5]])
    assert (tmp_path / "table.csv").read_text() == "a,b\n'=1+1,-1.5\n"
    assert slug("../a/[b]:c") == "a_b_c"


@pytest.mark.parametrize(
    ("allowed", "expected"), [("2", "2"), ("3,1", "3"), ("64", "4"), ("", "4")]
)
def test_workers_honour_a_lower_thread_limit(monkeypatch, allowed, expected):
    monkeypatch.setattr(workers, "cores", lambda: 8)
    monkeypatch.setattr(workers.os, "environ", {"OMP_NUM_THREADS": allowed})
    workers.share_machine(
        OmegaConf.create({"launcher": {"_target_": "JoblibLauncher", "n_jobs": 2}}), [], 5
    )
    assert (
        workers.os.environ["OMP_NUM_THREADS"] == workers.os.environ["MKL_NUM_THREADS"] == expected
    )
