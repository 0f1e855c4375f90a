"""A researcher's own classes, units and figures, through the commands."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, assert_refused, data, read_summary
from matplotlib.figure import Figure
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import torchbeam as tb
from torchbeam.studies.sweep_figures import sweep_figures

OWN = """
from dataclasses import dataclass
import torchbeam as tb

@dataclass(frozen=True)
class Leaky(tb.Beamformer):
    noise_power: float
    beta: float = 5.0

    @property
    def title(self):
        return f"{self.beta} {self.noise_power:.1f}"

    def update(self, state, snapshot, feasible):
        return {}
"""


@pytest.mark.usefixtures("no_drawing")
class TestWithoutFigures:
    def test_an_own_field_is_set_without_a_plus_in_both_commands(self, command, monkeypatch):
        monkeypatch.delitem(sys.modules, "leaky", raising=False)
        Path("leaky.py").write_text(OWN)
        keys = (*SMALL, "+beamformers.mine._target_=leaky.Leaky", "only=[mine]")
        command("simulate", *keys, "beamformers.mine.beta=9", "hydra.run.dir=a")
        assert read_summary(Path("a"))["beamformers"]["mine"]["legend"] == "9 0.1"
        assert_refused(command("simulate", *keys, "beamformers.mine.bta=9"), "did you mean beta?")
        np.save("x.npy", data(500))
        keys = ("input=x.npy", "array.sensors=8", "look=80", "beamformer._target_=leaky.Leaky")
        command("apply", *keys, "beamformer.beta=7", "hydra.run.dir=b")
        assert read_summary(Path("b"))["beamformer"] == "7 0.1"

    @pytest.mark.parametrize(
        ("broadside", "azimuth"),
        [
            ("", ""),
            (
                "scenario.look_deg=10 scenario.doas=[-40,{azimuth_deg:35}] "
                "constraints.nulls_deg=[-70]",
                "scenario.look_deg=100 scenario.doas=[50,125] constraints.nulls_deg=[20]",
            ),
        ],
    )
    def test_angles_from_broadside(self, command, broadside, azimuth):
        command(
            "simulate",
            *SMALL,
            "only=[sg]",
            "angles=broadside",
            *broadside.split(),
            "hydra.run.dir=a",
        )
        command("simulate", *SMALL, "only=[sg]", *azimuth.split(), "hydra.run.dir=b")
        assert Path("a/curves.csv").read_text() == Path("b/curves.csv").read_text()

    def test_a_sweep_of_bit_errors(self, command):
        keys = ("scenario.sources=1", "only=[sg]", "ber=true", "hydra.sweep.dir=s", "seed=0,1")
        command("simulate", "-m", *SMALL, "scenario.snr_db=0,20", *keys)
        command("report", "s")
        with Path("s/report/sweep.csv").open() as file:
            noisy, clean = csv.DictReader(file)
        jobs = [read_summary(path)["beamformers"]["sg"] for path in Path("s").glob("snr_db=0*")]
        assert float(noisy["ber"]) == pytest.approx(sum(job["bit_errors"] for job in jobs) / 3000)
        figures = dict(sweep_figures(tb.load_sweep("s")._pooled))
        assert figures.keys() == {"final_sinr", "ber"}
        bound, curve = (line.get_ydata() for line in figures["ber"].axes[0].lines)
        assert np.isnan(curve[1]) and bound[1] == float(clean["ber_high"]) > 0
        rows = set()
        for folder in Path("s").glob("*/tensorboard"):
            content = EventAccumulator(str(folder)).Reload().PluginTagToContent("hparams")
            rows.add(
                metadata.parse_session_start_info_plugin_data(
                    content[metadata.SESSION_START_INFO_TAG]
                ).group_name
            )
        assert len(rows) == 4 and not rows & {path.name for path in Path("s").iterdir()}


def test_a_finished_run_is_drawn_again_for_a_paper(command):
    keys = (
        "experiment=bounds",
        "only=[sm_sg_fixed_1p0,jio_sm_sg_fixed_1p5]",
        "figure.formats=[svg]",
    )
    command(
        "simulate",
        *SMALL,
        *keys,
        "+beamformers.sm_sg_fixed_1p0.legend='$x^2$'",
        "hydra.run.dir=run",
    )
    assert len(list(Path("run").glob("sinr*.svg"))) == 3 and not list(Path("run").glob("*.png"))
    keys = (
        "figure.width=one_column",
        "figure.math=true",
        "figure.update_note=false",
        "figure.ylim=[-5,10]",
    )
    assert command("report", "run", *keys, "figure.formats=[png,svg]").status == 0
    assert imread("run/report/sinr.png").shape[1] == 700
    before, after = (Path(folder, "sinr.svg").read_text() for folder in ("run", "run/report"))
    assert "% updates" in before and "% updates" not in after
    assert "Oblique" in after and "Oblique" not in before
    assert_refused(command("report", "run", "figure.widht=3"), "did you mean width?")
    bad = ("figure.math=true", "+beamformers.sg.legend='$x^$'")
    assert_refused(command("simulate", *bad), "cannot be typeset")


def test_a_result_on_the_users_own_axes():
    run, axes = (
        tb.simulate({"$a{$": tb.Sg()}, tb.Scenario(sensors=8), trials=3, snapshots=20),
        Figure().subplots(),
    )
    assert run.plot(axes) is axes
    assert list(axes.lines[0].get_ydata()) == list(run.beamformers["$a{$"].sinr_db)
    axes.figure.draw_without_rendering()
