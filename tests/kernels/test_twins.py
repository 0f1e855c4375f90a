"""Every Numba kernel against its torch class. A new kernel enrols by itself."""

import dataclasses

import numpy as np
import pytest
import torch
from helpers import FORMERS, A, assert_twins, data, gaussian, on_a_line, steering
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb
from torchbeam.engine import pick_backend

COMPILED = {
    name: former
    for name, former in FORMERS.items()
    if pick_backend(former, torch.device("cpu"), "auto", "auto") == "numba"
}


@pytest.fixture(params=COMPILED.values(), ids=COMPILED.keys(), scope="module")
def former(request):
    return request.param


def test_the_recursions_have_kernels():
    expected = {"Sg", "SmSg", "JioSg", "JioSmSg", "MswfSg", "Rls", "SmRls", "Avf"}
    assert {type(former).__name__ for former in COMPILED.values()} >= expected


def test_through_silence_nan_and_infinity(former):
    x = data(6, 120)
    x[0, :9] = x[1, 40:70] = x[2] = 0
    x[3, 50, 1], x[4, 50, 1] = np.nan, np.inf
    assert list(assert_twins(former, x, 2j * A, gamma=0.5 - 1j).diverged) == [0, 0, 0, 1, 1, 0]


@pytest.mark.parametrize("former", [tb.Sg(0.5), tb.JioSg(3, 0.5, 0.5)], ids=["Sg", "JioSg"])
def test_through_divergence(former):
    x = data(2, 400) * np.array([1, 0.01])[:, None, None]
    assert list(assert_twins(former, x, A).diverged) == [True, False]


@settings(max_examples=4)
@given(m=st.integers(5, 40), count=st.integers(1, 2), shared=st.booleans(), seed=st.integers(0, 99))
def test_any_size_constraints_and_steering_per_trial(former, m, count, shared, seed):
    rng = np.random.default_rng(seed)
    former, count = on_a_line(former, m, rng), 1 if isinstance(former, tb.SmDuvall) else count
    constraints = tb.Constraints(gaussian(rng, 1 if shared else 3, m, count), gaussian(rng, count))
    assert_twins(former, gaussian(rng, 3, 50, m), constraints)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_the_smallest_arrays(former, m):
    m += 3 * isinstance(former, tb.SmDuvall)
    former = on_a_line(former, m)
    if hasattr(former, "rank"):
        former = dataclasses.replace(former, rank=1)
    assert_twins(former, data(2, 30)[..., :m], steering(70, m))


def test_the_ceiling_of_rls_with_forgetting():
    x = data(1, 400)
    x[..., 3] = x[..., 2]
    kernel, definition = (
        tb.beamform(tb.Rls(0.9), x, steering(90), backend=b) for b in ("numba", "torch")
    )
    assert 300 < definition.state["beamformer"]["root"].abs().max() < 1e4
    assert_allclose(kernel.weights, definition.weights, atol=1e-7)


@settings(max_examples=3)
@given(cuts=st.lists(st.integers(0, 60), min_size=2, max_size=4).map(sorted))
def test_a_state_goes_back_and_forth(former, cuts):
    x, state, updated = data(2, 60), None, []
    for k, piece in enumerate(np.split(x, cuts, axis=1)):
        result = tb.beamform(former, piece, A, state=state, backend=("numba", "torch")[k % 2])
        state, updated = result.state, [*updated, result.updated]
    whole = tb.beamform(former, x, A, backend="torch")
    assert_array_equal(np.hstack(updated), whole.updated)
    assert_allclose(result.weights, whole.weights, atol=1e-9)


def test_a_simulation_is_the_same_on_both():
    scenario = tb.Scenario(sensors=8, sources=3)
    kernels, definitions = (
        tb.simulate(COMPILED, scenario, trials=30, snapshots=70, dtype="complex128", backend=b)
        for b in ("numba", "torch")
    )
    for name, curves in kernels.beamformers.items():
        assert (curves.backend, definitions.beamformers[name].backend) == ("numba", "torch")
        assert_allclose(curves.sinr_db, definitions.beamformers[name].sinr_db, atol=1e-7)
        assert_array_equal(curves.update_rate, definitions.beamformers[name].update_rate)
