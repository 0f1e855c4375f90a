"""A user's own beamformer or bound, with the slips that people make."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from helpers import A, data
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb

SCENE = tb.Scenario(sensors=8, sources=3)


@dataclass(frozen=True)
class Mine(tb.Beamformer):
    change: object
    bound: object = None

    def update(self, state, snapshot, feasible):
        return self.change(state, snapshot, feasible)


@dataclass(frozen=True)
class Level(tb.Bound):
    beta: float = 1.2
    mask: object = lambda mask: mask

    def pilot_snapshots(self, sensors):
        return 3

    def start(self, weight_norm, pilot):
        pilot.zero_()
        return {"delta": torch.full_like(weight_norm, self.beta)}

    def select(self, state, magnitude, weight_norm):
        weight_norm.zero_()
        return self.mask(magnitude >= state["delta"])


def scribble(state, snapshot, feasible):
    for values in (snapshot.x, snapshot.y, feasible.quiescent, feasible.basis):
        values.neg_()
    return {}


@pytest.mark.parametrize("bound", [None, tb.FixedBound(0), Level()], ids=["none", "shipped", "own"])
def test_it_cannot_change_its_rivals_data_or_the_callers(bound):
    x = data(2, 30)
    assert_allclose(tb.beamform(Mine(scribble, bound), x, A).output, data(2, 30) @ A.conj())
    assert_array_equal(x, data(2, 30))
    alone, beside = (
        tb.simulate(first | {"sg": tb.Sg(1e-3)}, SCENE, trials=5, snapshots=60).beamformers["sg"]
        for first in ({}, {"mine": Mine(scribble, bound)})
    )
    assert_array_equal(beside.sinr_db, alone.sinr_db)


@pytest.mark.parametrize("masking", ["dense", "gather"])
def test_a_change_in_place_reaches_just_the_masked_trials(masking):
    def double(state, snapshot, feasible):
        state["w"].mul_(1.01)
        return {}

    result = tb.beamform(Mine(double, tb.RateBound()), data(4, 50), A, masking=masking)
    assert_allclose(result.weights, np.outer(1.01 ** result.updated.sum(1), A))


@pytest.mark.parametrize("bound", [None, tb.FixedBound(1)], ids=str)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s, *_: {"W": s["w"]}, "Mine.update returned 'W'.*did you mean w"),
        (
            lambda s, *_: {"w": s["w"][0]},
            r"'w' from Mine.update must be a tensor \[\d, 8\].*got \[8\]",
        ),
        (lambda s, *_: {"w": s["w"].real}, "'w' from Mine.update.*got.*float64"),
        (lambda s, *_: s["w"], "must return a dict"),
    ],
)
def test_a_wrong_result_is_named(change, message, bound):
    with pytest.raises(ValueError, match=message):
        tb.beamform(Mine(change, bound), data(3, 20), A)


def test_an_own_bound_has_its_own_fields_and_is_checked():
    x = data(3, 40)
    mine, shipped = (tb.beamform(tb.JioSmSg(3, b), x, A) for b in (Level(1.2), tb.FixedBound(1.2)))
    assert_allclose(mine.weights, shipped.weights, atol=1e-9)
    assert tb.SmSg(Level()).title == "SM-SG, Level"
    with pytest.raises(ValueError, match="the mask from Level.select.*bool"):
        tb.beamform(tb.SmSg(Level(mask=torch.Tensor.double)), x, A)

    @dataclass(frozen=True)
    class Ranked(tb.Sg):
        beta: float = 7
        rank: int = 99

    assert_allclose(
        tb.beamform(Ranked(), x, A).weights, tb.beamform(tb.Sg(), x, A).weights, atol=1e-9
    )


def test_a_start_that_all_trials_share_still_runs():
    class Shared(tb.Sg):
        def start(self, feasible, trials):
            return {"w": feasible.quiescent, "count": torch.tensor(0)}

        def update(self, state, snapshot, feasible):
            return super().update(state, snapshot, feasible) | {"count": state["count"] + 1}

    mine, shipped = (tb.beamform(kind(1e-3), data(3, 20), A) for kind in (Shared, tb.Sg))
    assert_allclose(mine.weights, shipped.weights, atol=1e-9)
