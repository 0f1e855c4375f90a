"""A job is known by its config, the files that it names, and the user's code."""

import json
import os
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, assert_refused, data, read_summary

import torchbeam as tb
from torchbeam.studies.code_digest import digest_of

pytestmark = pytest.mark.usefixtures("no_drawing")
HELPER = "def scaled(value):\n    return 1.0 * value\n\ndef unused():\n    return 7\n"
MINE = '''
from dataclasses import dataclass, field
import functools
import torch
import torchbeam as tb
import helper

STEP = 0.0001
TABLE = {"gain": torch.ones(2)}
OTHER = 5

@functools.cache
def leak():
    return 0.0

class Base(tb.Beamformer):
    def weights(self, state, feasible):
        return state["w"] * 1

@dataclass(frozen=True)
class Mine(Base):
    """First words."""
    size: float = 2.0
    bound: tb.Bound = field(default_factory=lambda: tb.RateBound(0.5))

    @torch.no_grad()
    def update(self, state, snapshot, feasible):
        # A comment.
        push = helper.scaled(STEP) * TABLE["gain"][0] * snapshot.y.conj()[:, None] * snapshot.x
        return {"w": feasible.restore((1 - leak()) * state["w"] - push)}
'''
SWEEP = ("-m", *SMALL, "+beamformers.mine._target_=mine.Mine", "only=[mine]", "hydra.sweep.dir=s")


@pytest.fixture
def edited(monkeypatch):
    """Loads the two modules anew with one text replaced, as from a notebook: without any file."""

    def load(old="", new=""):
        assert old in HELPER + MINE
        for name, source in (("helper", HELPER), ("mine", MINE)):
            monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
            exec(source.replace(old, new), vars(sys.modules[name]))
        return sys.modules["mine"].Mine

    return load


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("- push", "+ push"),
        ("STEP = 0.0001", "STEP = 0.0002"),
        ("torch.ones(2)", "torch.zeros(2)"),
        ("return 0.0", "return 0.1"),
        ("1.0 * value", "2.0 * value"),
        ('"w"] * 1', '"w"] * 2'),
        ("size: float = 2.0", "size: float = 3.0"),
        ("RateBound(0.5)", "RateBound(0.4)"),
    ],
)
def test_whatever_the_class_reaches_counts(edited, old, new):
    assert digest_of(edited()) != digest_of(edited(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# A comment.", '"""A docstring."""\n\n'),
        ("First words.", "Others."),
        ("OTHER = 5", "OTHER = 6\n\n"),
        ("return 7", "return 8"),
    ],
)
def test_nothing_else_does(edited, old, new):
    used = edited()
    tb.simulate({"a": used()}, tb.Scenario(sensors=4), trials=1, snapshots=2)
    assert digest_of(used) == digest_of(edited(old, new))


def test_a_sweep_is_not_resumed_with_other_code_and_a_report_does_not_join_them(command, edited):
    edited()
    assert command("simulate", *SWEEP, "scenario.snr_db=0,5").status == 0
    edited("A comment", "Another")
    assert command("simulate", *SWEEP, "scenario.snr_db=0,5,6").out.count("skipped") == 2
    before = sorted(Path("s").rglob("*"))
    kind = edited("STEP = 0.0001", "STEP = 0.0002")
    refused = command("simulate", *SWEEP, "scenario.snr_db=7,8")
    assert_refused(refused, "mine.Mine has changed", "new folder")
    study = tb.sweep({"mine": kind()}, tb.Scenario(sensors=8), {"seed": [7]}, trials=2, snapshots=3)
    with pytest.raises(ValueError, match="mine.Mine has changed"):
        study.save("s")
    assert sorted(Path("s").rglob("*")) == before
    command("simulate", *SWEEP, "scenario.snr_db=7,8", "hydra.sweep.dir=t")
    with pytest.warns(UserWarning, match="left out .* mine.Mine has changed") as raised:
        assert list(tb.load_sweep("s", "t").to_frame()["scenario.snr_db"]) == [7, 8]
    assert len(raised) == 3


def as_an_earlier_release(folder):
    for path in Path(folder).glob("*/summary.json"):
        summary = json.loads(path.read_text())
        del summary["fingerprints"]
        path.write_text(json.dumps(summary))
        os.utime(path, (0, 0))


@pytest.mark.parametrize("is_early", [False, True])
def test_positions_count_by_their_numbers(command, is_early):
    sweep = ("-m", *SMALL, "only=[sg]", "scenario.positions=p.csv", "hydra.sweep.dir=s")
    Path("p.csv").write_text("0,0\n0.5,0\n1,0\n")
    command("simulate", *sweep, "seed=0,1")
    if is_early:
        as_an_earlier_release("s")
    Path("p.csv").write_text("x;y\r\n0;0\r\n0,5;0\r\n1;0\r\n")
    again = command("simulate", *sweep, "seed=0,1")
    assert again.out.count("skipped") == 2
    assert ("p.csv is newer" in again.err) == is_early
    Path("p.csv").write_text("0,0\n0.5,0\n1.1,0\n")
    assert_refused(command("simulate", *sweep, "seed=2,3"), "scenario.positions=p.csv has changed")
    command("simulate", *sweep, "seed=2,3", "hydra.sweep.dir=t")
    assert command("report", "s", "t").err.count("p.csv has changed") == 2
    Path("p.csv").unlink()
    assert tb.load_run(next(Path("s").glob("seed=0*"))).scenario.positions[2][0] == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["x.npy", "x.sigmf-meta"])
def test_a_recording_counts_by_its_contents(command, name):
    def record(seed):
        x = data(300, seed=seed).astype("<c8")
        np.save("x.npy", x)
        x.tofile("x.sigmf-data")

    fields = {"core:datatype": "cf32_le", "core:num_channels": 8, "core:version": "1.0.0"}
    Path("x.sigmf-meta").write_text(
        json.dumps({"global": fields, "captures": [], "annotations": []})
    )
    sweep = ("-m", f"input={name}", "array.sensors=8", "look=40,80", "hydra.sweep.dir=s")
    record(0)
    assert command("apply", *sweep).status == 0
    record(0)
    assert command("apply", *sweep).out.count("skipped") == 2
    record(1)
    assert_refused(command("apply", *sweep), f"input={name} has changed")


def test_the_command_shares_a_pass_for_a_users_class(command, edited):
    edited()
    command("simulate", *SWEEP, "only=[mine,sg]", "beamformers.mine.size=1,2")
    first, second = (read_summary(job)["beamformers"] for job in Path("s").glob("size*"))
    assert first["sg"]["seconds"] == second["sg"]["seconds"]
