"""`tb.tune`, and `tune=True`."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import FORMERS
from hypothesis import given
from hypothesis import strategies as st

import torchbeam as tb
from experiments.studies import tuner_accuracy
from torchbeam.simulation.scene import Scene
from torchbeam.studies.tuning.axes import axis_of
from torchbeam.studies.tuning.refining import ROUNDS, Refinement, Score

SCENE = tb.Scenario(sensors=8, doas=[40, 75, 120])
BOUND = tb.ParameterDependentBound(noise_power="auto")
SMALL = {"trials": 10, "snapshots": 40}


@dataclass(frozen=True)
class Plain(tb.Beamformer):
    step: float = 1e-3

    def update(self, state, snapshot, feasible):
        if self.step == 0.5:
            raise ValueError("not this one")
        push = self.step * snapshot.y.conj()[:, None] * snapshot.x
        return {"w": feasible.restore(state["w"] - push)}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("former", "limit", "scenario"),
    [
        (tb.Sg(), 1, dataclasses.replace(SCENE, snr_db=-20, inr_db=50)),
        (tb.Sg(), 1, dataclasses.replace(SCENE, snr_db=35, inr_db=15)),
        (tb.SmSg(BOUND), 0.15, dataclasses.replace(SCENE, snr_db=18)),
        (tb.MswfSg(), 1, SCENE),
    ],
)
def test_it_comes_close_to_a_dense_grid(former, limit, scenario):
    tuned = tb.tune(former, scenario, at=150, max_update_rate=limit).beamformer
    both = [tuned, tuner_accuracy.best_of_grid(former, scenario, 150, limit)]
    sinr_db, rate = tuner_accuracy.scores(both, scenario, snapshots=150, trials=1000, seed=3).T
    assert sinr_db[0] > sinr_db[1] - 0.15
    assert rate[0] <= limit * 1.01


@given(st.floats(-11, -1), st.integers(1, 40), st.floats(-1, 1), st.floats(0.02, 0.9))
def test_the_rounds_find_the_best_point_of_a_ridge_within_a_limit(peak, rank, slant, limit):
    axes = [
        axis_of("rank", tb.Range(1, 64, log=True), True, 5),
        axis_of("step", tb.Range(1e-13, 10, log=True), False, 1e-4),
    ]

    def score(r, step):
        along = np.log10(step) - peak - slant * np.log10(r / rank)
        return -(along**2) - np.log10(r / rank) ** 2, 1 / (1 + np.exp(-2 * along))

    search = Refinement(axes, limit)
    for now in ROUNDS:
        for point in search.ask(now):
            values = (axis.values[rung] for axis, rung in zip(axes, point, strict=True))
            search.tell(point, Score(*score(*values), 0.0, False))
    sinr_db, rate = score(np.array(axes[0].values)[:, None], np.array(axes[1].values))
    found = search.scores[search.best()]
    assert found.update_rate <= limit
    assert found.sinr_db > sinr_db[rate <= limit].max() - 0.15


@pytest.mark.filterwarnings("ignore:the best")
@pytest.mark.parametrize("former", {type(f): f for f in FORMERS.values()}.values(), ids=type)
def test_every_shipped_class_has_a_search_that_leaves_it_no_worse(former):
    best = tb.tune(former, SCENE, at=16, trials=50)
    assert set(type(former).search) <= set(best.settings)
    assert best.settings or isinstance(former, tb.DelayAndSum | tb.Shrinkage)
    run = tb.simulate({"best": best.beamformer, "given": former}, SCENE, trials=100, snapshots=16)
    assert run.compare("best", "given").band_db[1][-1] > -0.15


@pytest.mark.parametrize("scenario", [SCENE, tb.Scenario(sensors=4, sources=3, doas="random")])
def test_no_seed_gives_a_study_the_trials_of_tuning(scenario):
    seen = []

    @dataclass(frozen=True)
    class Spy(tb.Beamformer):
        def update(self, state, snapshot, feasible):
            seen.append(snapshot.x[:, 0])
            return {}

    for seed in range(3):
        tb.tune(Spy(), scenario, {}, at=1, seed=seed)
    drawn = [tb.draw(scenario, 1000, 1, seed).x.flatten() for seed in range(6)]
    assert len(torch.cat(seen)) > 600
    assert not set(torch.cat(seen).tolist()) & set(torch.cat(drawn).tolist())


def test_joined_blocks_hold_the_same_data():
    scenario = tb.Scenario(sensors=4, doas=[tb.Interferer(30, start=40, deg_per_snapshot=0.1)])
    scene = Scene(scenario, 1, range(60), torch.device("cpu"))
    joined = [block.x.clone() for block in scene.blocks(130, torch.complex64, True, 4)]
    assert [len(x) for x in joined] == [100, 30]
    assert torch.equal(torch.cat(joined), scene.opening(130, torch.complex64))


def test_a_setting_that_diverges_is_refused_or_raises_only_loses():
    best = tb.tune(Plain(), SCENE, {"step": np.array([1e-5, 3e-4, 0.5, 10])}, at=60)
    assert best.settings == {"step": 3e-4} and best.beamformer == Plain(3e-4)
    assert tb.tune(tb.Avf(), SCENE, {"rank": [1, 3, 99]}, at=60).settings == {"rank": 3}
    with pytest.warns(UserWarning, match="every setting .* diverges"):
        tb.tune(tb.Sg(), SCENE, {"step": tb.Range(1, 10)}, at=60)


def test_it_says_when_the_best_is_at_an_end_but_not_at_the_beamformers_own_limit():
    with pytest.warns(UserWarning, match="best step, 1e-06, lies at the end") as raised:
        tb.tune(tb.Sg(), SCENE, {"step": tb.Range(1e-9, 1e-6, log=True)}, at=60)
    assert raised[0].filename == __file__
    best = tb.tune(tb.Rls(), dataclasses.replace(SCENE, snr_db=0), at=200)
    assert best.settings["forgetting"] >= 0.999 and not best.warnings


def test_it_says_when_no_setting_meets_the_limit():
    search = {"bound.share": [0.5, 0.8]}
    with pytest.warns(UserWarning, match="no setting meets the limit of 10%"):
        best = tb.tune(tb.SmRls(), SCENE, search, at=100, max_update_rate=0.1)
    assert best.settings == {"bound.share": 0.5}
    assert math.isclose(best.update_rate, 0.5, abs_tol=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.Range(0, 1, log=True), "low must be a number above 0"),
        (lambda: tb.Range(2, 1), "high must be a number above low"),
        (lambda: tb.tune(Plain(), SCENE), "Plain declares no search"),
        (lambda: tb.tune(tb.Sg(), SCENE, {"stp": [1]}), "did you mean step"),
        (lambda: tb.tune(tb.Sg(), SCENE, {"step": 1}), "step must be a Range, or a list"),
        (lambda: tb.tune(tb.SmRls(), SCENE, {"bound.alpha": [1]}), "bound.alpha is not a known"),
        (lambda: tb.tune(tb.Avf(), SCENE, {"rank": [9, 10]}), "no setting .* can run: rank must"),
        (lambda: tb.tune(tb.Avf(), SCENE, {"rank": tb.Range(1.2, 1.4)}), "whole numbers"),
        (lambda: tb.tune(tb.SmRls(), SCENE, max_update_rate=20), "such as 0.2"),
        (lambda: tb.simulate({"a": tb.Sg()}, tune_at=5), "goes with tune=true"),
        (lambda: tb.simulate({"a": tb.Sg()}, tune=True, tune_at=1001), "at most the 1000"),
        (lambda: tb.simulate({"a": tb.Sg()}, tune=True, tune_keep=["step"]), "LABEL.rank"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:.*lies at the end")
def test_a_study_keeps_what_was_given_and_what_tells_curves_apart():
    formers = {
        "given": tb.JioSmSg(rank=3, bound=BOUND),
        "rls": tb.Rls(),
        "forgetful": tb.Rls(forgetting=0.9),
        "low_rank": tb.SmLowRank(),
        "mine": Plain(),
    }
    with pytest.warns(UserWarning, match="mine is not tuned"):
        run = tb.simulate(formers, SCENE, tune=True, **SMALL)
    assert {label: set(found) for label, found in run.tuned.items()} == {
        "given": {"bound.alpha"},
        "rls": {"regularization"},
        "forgetful": {"regularization"},
        "low_rank": {"rank", "bound.share"},
        "mine": set(),
    }
    alone = tb.tune(tb.Rls(), SCENE, {"regularization": tb.Rls.search["regularization"]}, at=40)
    again = tb.simulate({"rls": alone.beamformer}, SCENE, **SMALL)
    assert list(again.beamformers["rls"].sinr_db) == list(run.beamformers["rls"].sinr_db)


def test_a_sweep_tunes_once_for_each_scene_and_pools_its_seeds():
    grid = {"scenario.snr_db": [0, 20], "seed": [0, 1], "beamformers.avf.rank": [5]}
    study = tb.sweep({"sg": tb.Sg(), "avf": tb.Avf()}, SCENE, grid, tune=True, **SMALL)
    steps = [run.tuned["sg"]["step"] for run in study.runs]
    assert steps[0] == steps[1] < steps[2] / 10 == steps[3] / 10
    assert "rank" not in study.runs[0].tuned["avf"]
    assert study.keys == ["scenario.snr_db"] and set(study.to_frame().pooled_trials) == {20}


def test_the_limit_holds_to_the_end_of_the_study_too():
    late = tb.Scenario(sensors=8, doas=[40, tb.Interferer(100, inr_db=40, start=60)])
    keys = {"tune": True, "tune_at": 50, "tune_max_update_rate": 0.15, "snapshots": 100}
    run = tb.simulate({"a": tb.SmSg(BOUND)}, late, trials=500, **keys)
    assert run.beamformers["a"].update_rate[[run.snapshots.index(50), -1]].max() < 0.153
