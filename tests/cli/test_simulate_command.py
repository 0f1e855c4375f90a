"""`torchbeam`: its files, its configs and its refusals."""

import csv
import dataclasses
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from helpers import SMALL, assert_refused, read_summary
from manual import blocks_of
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchbeam as tb
from torchbeam.settings.plain import plain

CONF = Path(__file__).parents[2] / "conf"
FIRST_FIGURE = ["sg", "sm_sg", "avf", "mswf_sg", "jio_sg", "jio_sm_sg", "jio_sm_sg_table1"]


def options(group):
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def only_run():
    (folder,) = Path("outputs").iterdir()
    return folder


def test_a_run_leaves_its_results(command):
    result = command(
        "simulate",
        *SMALL,
        "snapshots=130",
        "beamformers.sg.step=1e-3",
        "+beamformers.sg.legend='$\\bad{$'",
    )
    folder = only_run()
    assert (result.status, result.err) == (0, "")
    assert f"tensorboard --logdir {folder}" in result.out and "SINR at 100" in result.out
    summary = read_summary(folder)
    assert (summary["format"], summary["seed"], list(summary["beamformers"])) == (
        1,
        0,
        FIRST_FIGURE,
    )
    scenario = tb.Scenario(sensors=8, sources=3)
    expected = tb.simulate({"sg": tb.Sg(1e-3)}, scenario, trials=25, snapshots=130).beamformers[
        "sg"
    ]
    assert summary["beamformers"]["sg"]["final_sinr_db"] == expected.sinr_db[-1]
    with (folder / "curves.csv").open() as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "beamformer,snapshot,sinr_db,ci_low_db,ci_high_db,update_rate"
    assert {"1", "100", "130"} <= {row[1] for row in rows}
    assert [float(row[2]) for row in rows if row[0] == "sg"] == list(expected.sinr_db)
    assert all(float(row[3]) <= float(row[2]) <= float(row[4]) for row in rows)
    for stem in ("sinr", "beampattern"):
        assert imread(folder / f"{stem}.png").std() > 0
        assert (folder / f"{stem}.pdf").read_bytes().startswith(b"%PDF")
    events = EventAccumulator(str(folder / "tensorboard" / "sm_sg")).Reload()
    assert len(events.Tags()["scalars"]) == 4 and events.Tags()["histograms"]
    last = events.Scalars("curves/sinr_db")[-1]
    assert (last.step, last.value) == (
        130,
        pytest.approx(summary["beamformers"]["sm_sg"]["final_sinr_db"]),
    )
    job = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert len(job.Tags()["images"]) == 2
    assert b"scenario.snr_db" in job.PluginTagToContent("hparams")["_hparams_/session_start_info"]


@pytest.mark.usefixtures("no_drawing")
class TestWithoutFigures:
    @pytest.mark.parametrize(
        "choice",
        [f"{group}={name}" for group in ("experiment", "scenario") for name in options(group)],
    )
    def test_every_config_runs(self, command, choice):
        picked = ["only=[jio_sm_sg]"] if choice.startswith("scenario") else SMALL
        assert command("simulate", *picked, "trials=2", "snapshots=12", choice).status == 0
        summary = read_summary(only_run())
        for entry in summary["beamformers"].values():
            assert -100 < entry["final_sinr_db"] <= summary["optimum_sinr_db"] + 1e-6

    def test_the_second_figure_has_each_bound_in_each_panel(self, command):
        command(
            "simulate", *SMALL, "experiment=bounds", "only=[sm_sg_fixed_0p7,jio_sm_sg_fixed_1p5]"
        )
        legends = [entry["legend"] for entry in read_summary(only_run())["beamformers"].values()]
        assert legends == ["SM-SG, δ = 0.7", "JIO-SM-SG, subarray start, δ = 1.5"]

    def test_constraints_and_bounds_come_from_the_config(self, command):
        chosen = ("only=[jio_sm_sg]", "bound@beamformers.jio_sm_sg.bound=rate")
        assert command("simulate", *SMALL, *chosen, "constraints.nulls_deg=[84]").status == 0
        summary = read_summary(only_run())
        assert "rate bound" in summary["beamformers"]["jio_sm_sg"]["legend"]
        reached = summary["beamformers"]["jio_sm_sg"]["final_sinr_db"]
        assert reached < summary["closed_form_sinr_db"] < summary["optimum_sinr_db"] - 2

    def test_runs_in_one_second_get_their_own_folders_and_a_saved_config_runs_again(self, command):
        command("simulate", *SMALL, "only=[sm_sg]", "seed=4", "hydra.run.dir=outputs/${launch_id:}")
        first = only_run()
        command(
            "simulate",
            "--config-dir",
            first,
            "--config-name",
            "config",
            "hydra.run.dir=outputs/${launch_id:}",
        )
        (second,) = set(Path("outputs").iterdir()) - {first}
        assert (first / "curves.csv").read_text() == (second / "curves.csv").read_text()

    def test_an_earlier_result_is_never_overwritten(self, command):
        arguments = (*SMALL, "only=[sg]", "hydra.run.dir=my run, é [1]")
        command("simulate", *arguments)
        before = Path("my run, é [1]/curves.csv").read_text()
        assert_refused(command("simulate", *arguments, "seed=1"), "already holds", "hydra.run.dir")
        assert Path("my run, é [1]/curves.csv").read_text() == before

    def test_an_interruption_while_writing_leaves_nothing(self, command, monkeypatch):
        def interrupted(*_):
            raise KeyboardInterrupt

        monkeypatch.setattr("torchbeam.studies.board.write_overview", interrupted)
        assert_refused(command("simulate", *SMALL, "only=[sg]"), "interrupted")
        assert not list(Path("outputs").iterdir())

    @pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
    def test_a_users_class_and_config_need_no_edit_to_the_package(self, command, encoding):
        source, config = (block.text for block in blocks_of("docs/own/methods.md") if block.file)
        Path("sign_sg.py").write_text(source, "utf-8")
        Path("mine/experiment").mkdir(parents=True)
        Path("mine/experiment/sign.yaml").write_text(config, encoding, newline="\r\n")
        result = command(
            "simulate", "--config-dir", "mine", "experiment=sign", *SMALL, "only=[sign_sg]"
        )
        assert result.status == 0
        assert 0 < read_summary(only_run())["beamformers"]["sign_sg"]["update_rate"] < 1


@pytest.mark.filterwarnings("always:sg")
def test_a_single_trial_that_diverges_still_gives_strict_files(command):
    result = command("simulate", *SMALL, "trials=1", "only=[sg]", "beamformers.sg.step=10")
    assert result.status == 0 and "warning: sg: 1 of 1 trials diverged" in result.err
    entry = read_summary(only_run())["beamformers"]["sg"]
    assert (entry["diverged_trials"], entry["final_sinr_db"]) == (1, -100)
    assert entry["final_sinr_ci_db"] == [None, None]


@pytest.mark.parametrize("path", sorted(CONF.glob("b*/*.yaml")), ids=lambda path: path.stem)
def test_a_config_lists_every_parameter_at_the_librarys_default(path):
    node = yaml.safe_load(path.read_text())
    if "_target_" not in node:
        assert (path.parent / f"{node['defaults'][0]}.yaml").is_file()
        return
    for field in dataclasses.fields(getattr(tb, node["_target_"].split(".")[1])):
        if field.name not in ("bound", "array"):
            assert (
                node[field.name] in (plain(field.default), "auto")
                or field.default is dataclasses.MISSING
            )


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("trials=0", ["trials", "at least 1"]),
        ("scenario.snr_db=nan", ["scenario.snr_db", "-100 to 100"]),
        ("beamformers.jio_sm_sg.rank=65", ["beamformers.jio_sm_sg.rank", "64"]),
        ("beamformers.sm_sg.bound.alpha=0", ["beamformers.sm_sg.bound.alpha", "above 0"]),
        ("beamformers.sm_sg.bound.beta=2", ["beta", "0 to 1"]),
        ("+trails=5", ["trails", "did you mean trials?"]),
        ("scenario.snr=5", ["scenario.snr ", "did you mean snr_db?"]),
        ("+beamformers.sg.stepp=1", ["beamformers.sg.stepp", "did you mean step?"]),
        ("only=[jio]", ["only", "did you mean jio_sg?"]),
        ("only=[]", ["only", "at least one"]),
        ("experiment=bound", ["did you mean bounds?"]),
        ("device=cuda:99", ["device", "cuda"]),
        ("dtype=float32", ["dtype", "complex64"]),
        ("hydra.run.dir=file/below", ["cannot write", "hydra.run.dir"]),
        ("scenario.sources=1000000000", ["GB", "memory_gb", "scenario.sources"]),
        ("scenario.sensors=1500", ["GB", "memory_gb", "scenario.sensors"]),
        ("scenario.doas=[{azimuth:4}]", ["scenario.doas.0.azimuth ", "azimuth_deg"]),
        ("scenario.inr_db=[1,2]", ["scenario.inr_db", "24"]),
        ("scenario.positions=absent.csv", ["scenario.positions", "does not exist"]),
        ("constraints.nulls_deg=[90]", ["contradictory"]),
        ("beamformers.sg._target_=nowhere.Mine", ["_target_", "cannot be imported"]),
        ("+beamformers.optimum._target_=torchbeam.Rls", ["label"]),
        ("+beamformers.sg.legend=é (1)", ["quotes", "\"+beamformers.sg.legend='é (1)'\""]),
    ],
)
def test_bad_input_is_refused_before_any_work(command, argument, words):
    Path("file").touch()
    assert_refused(command("simulate", argument), *words)
    assert not list(Path().glob("outputs/*"))


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_leaves_no_file(tmp_path):
    arguments = [sys.executable, "-m", "torchbeam", *SMALL, "trials=100000000"]
    with subprocess.Popen(
        arguments,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        while child.poll() is None and not list(tmp_path.glob("outputs/*/.partial*")):
            time.sleep(0.05)
        child.send_signal(signal.SIGINT)
        try:
            assert child.communicate(timeout=60)[1].startswith("error: interrupted")
        finally:
            child.kill()
    assert child.returncode == 130
    assert not list(tmp_path.glob("outputs/*"))
