"""The library as a caller meets it."""

import doctest
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ARRAY, A, M, data, steering
from numpy.testing import assert_allclose

import torchbeam as tb

ROOT = Path(__file__).parents[1]
X = data(2, 20)


def constrained(former, *azimuths, response):
    columns = np.stack([steering(azimuth) for azimuth in azimuths], 1)
    return tb.beamform(former, X, tb.Constraints(columns, response))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.ParameterDependentBound(alpha=0), "alpha must be a number above 0"),
        (lambda: tb.ParameterDependentBound(beta=1.01), "beta must be a number from 0 to 1"),
        (lambda: tb.ParameterDependentBound(noise_power=np.nan), "noise_power"),
        (lambda: tb.FixedBound(-1), "delta"),
        (lambda: tb.RateBound(17), "share"),
        (lambda: tb.Rls(forgetting=0), "forgetting"),
        (lambda: tb.JioSmSg(rank=2.5), "rank"),
        (lambda: tb.JioSmSg(init="eye"), "subarray, identity"),
        (lambda: tb.SmSg(bound=1.0), "FixedBound"),
        (lambda: tb.Array(np.zeros((4, 2))), r"\[sensors, 3\]"),
        (lambda: tb.Array.ula(0), "sensors"),
        (lambda: ARRAY.steering(np.nan), "azimuth_deg"),
        (lambda: tb.beamform(tb.Avf(rank=M + 1), X, A), "rank must be from 1 to .* 8"),
        (lambda: tb.beamform(tb.SmIaa(tb.Array.ula(4)), X, A), "4 sensors"),
        (lambda: tb.beamform(tb.Rls, X, A), "instance"),
        (lambda: tb.beamform(tb.Rls(), X.real, A), "complex"),
        (lambda: tb.beamform(tb.Rls(), X.swapaxes(1, 2), A), r"\[2, 8, 20\]"),
        (lambda: tb.beamform(tb.Rls(), X[0, 0], A), "snapshots"),
        (lambda: tb.beamform(tb.Rls(), X, np.stack([A] * 3)), "broadcast"),
        (lambda: tb.beamform(tb.Rls(), X, 0 * A), "non-zero"),
        (lambda: tb.beamform(tb.Rls(), X, np.nan * A), "finite"),
        (lambda: tb.beamform(tb.Rls(), X, A, gamma=0), "gamma"),
        (lambda: tb.beamform(tb.Rls(), X, A, masking="sparse"), "masking"),
        (lambda: tb.beamform(tb.JioSmSg(), X[:, :5], A), "twice as many snapshots"),
        (lambda: tb.beamform(tb.JioSmSg(), 0 * X, A), "all zero"),
        (lambda: tb.beamform(tb.JioSg(2, init="identity"), X, np.eye(M)[5]), "init=subarray"),
        (lambda: constrained(tb.Rls(), 80, 80, response=[1, 1]), "dependent"),
        (lambda: constrained(tb.Rls(), 80, -80, response=[1, 0]), "contradictory"),
        (lambda: constrained(tb.Rls(), 80, 40, response=[1]), "response"),
        (lambda: constrained(tb.JioSg(rank=2), 80, 40, response=[1, 0]), "rank must be above"),
        (lambda: tb.Constraints(np.eye(M), np.ones(M)), "fewer than the 8 sensors"),
        (lambda: tb.capon_spectrum(np.ones((M, M)), A[None]), "singular"),
        (lambda: tb.capon_spectrum(np.eye(4), A[None]), "fit the steering"),
        (lambda: tb.lcmv_weights(X[0].T @ X[0], A), "Hermitian"),
        (lambda: tb.simulate({"a": tb.Rls()}, trials=0), "trials"),
        (lambda: tb.simulate({"a": tb.Rls()}, trails=5), "did you mean trials"),
        (lambda: tb.simulate({"a": tb.Rls()}, device="cuda:99"), "device"),
        (lambda: tb.Scenario(snr_db=float("nan")), "snr_db"),
    ],
)
def test_bad_arguments_raise_value_error(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("former", "x", "a", "message"),
    [
        (tb.Sg(), X, A, "comes from Rls"),
        (tb.Rls(), X[0], A, "does not fit"),
        (tb.Rls(), X.astype(np.complex64), A, "precision"),
        (tb.Rls(), X, steering(30), "other steering"),
    ],
)
def test_a_state_from_another_stream_is_refused(former, x, a, message):
    with pytest.raises(ValueError, match=message):
        tb.beamform(former, x, a, state=tb.beamform(tb.Rls(), X, A).state)


def test_awkward_arrays_give_the_same_result():
    expected, frozen = tb.beamform(tb.SmRls(), X, A).weights, X.copy()
    frozen.flags.writeable = False
    lazily_conjugated = torch.from_numpy(X.conj()).conj().requires_grad_()
    for x in (
        frozen,
        X.astype(">c16"),
        np.asfortranarray(X),
        X[:, ::-1].copy()[:, ::-1],
        lazily_conjugated,
    ):
        weights = tb.beamform(tb.SmRls(), x, A).weights
        assert type(weights) is type(x)
        assert_allclose(weights, expected, atol=1e-12)


def test_results_are_ordinary_tensors():
    result = tb.beamform(tb.Rls(), torch.from_numpy(X), A)
    result.weights.mul_(2)
    assert not result.output.is_inference()
    assert_allclose(result.state["beamformer"]["w"] * 2, result.weights)


def test_steering_follows_the_conventions():
    assert_allclose(tb.Array.ula(5).steering(33.0), steering(33, 5), atol=1e-14)
    quarters = tb.Array(np.eye(3) / 4)
    toward_each_axis = quarters.steering([0, 90, 0], [0, 0, 90]) * 3**0.5
    assert_allclose(toward_each_axis, 1 + (1j - 1) * np.eye(3), atol=1e-14)
    assert_allclose(tb.Array.circular(4, 2).positions[1], [0, 2, 0], atol=1e-14)
    assert_allclose(tb.Array.rectangular(2, 3).positions[5], [-1, -0.5, 0])


@pytest.mark.parametrize("order", [1, 2])
def test_steering_derivatives_agree_with_finite_differences(order):
    positions, step = np.random.default_rng(0).normal(size=(6, 3)), 1e-4
    array = tb.Array(positions - positions.mean(0))
    around = array.steering(50 + np.degrees([-step, 0, step]), 20.0).numpy()
    expected = ([-0.5, 0, 0.5], [1, -2, 1])[order - 1] @ around / step**order
    assert_allclose(array.steering_derivative(50.0, 20.0, order=order), expected, atol=1e-4)


def test_the_library_loads_no_hydra_tensorboard_or_matplotlib():
    script = (
        "import sys, torchbeam.cli.simulate, torchbeam.cli.apply; "
        "assert not {'torch', 'numba'} & set(sys.modules)",
        "import sys; from torchbeam import *; "
        "assert not {'hydra', 'tensorboard', 'matplotlib', 'numba'} & set(sys.modules)",
    )
    for line in script:
        assert subprocess.run([sys.executable, "-c", line]).returncode == 0


def test_the_examples_in_docstrings():
    names = (module.name for module in pkgutil.walk_packages(tb.__path__, "torchbeam."))
    results = [doctest.testmod(import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)
