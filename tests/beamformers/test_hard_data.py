"""Data that breaks careless implementations."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from helpers import FORMERS, A, M, data, sinr_db, steering
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb


def those(condition):
    chosen = {name: former for name, former in FORMERS.items() if condition(former)}
    return pytest.mark.parametrize("former", chosen.values(), ids=chosen.keys())


def is_scale_free(former):
    has_units = any(getattr(former, name, None) for name in ("step", "modulus", "noise_power"))
    return not has_units and isinstance(getattr(former, "bound", tb.RateBound()), tb.RateBound)


every = those(lambda former: True)


def assert_sound(result, tolerance=1e-5):
    assert np.isfinite(result.output).all()
    assert_allclose(result.weights.conj() @ A, 1, atol=tolerance, rtol=0)


def twinned(x):
    x[..., 3] = x[..., 2]
    return x


@every
@pytest.mark.parametrize(
    "x",
    [data(2, 3), twinned(data(2, 100)), np.zeros((2, 20, M)), data(2, 20)[..., :1] * 5 * A],
    ids=["few snapshots", "twin channels", "silence", "only the look direction"],
)
def test_degenerate_data_gives_sound_weights(former, x):
    tolerance = 0.3 if isinstance(former, tb.SelfCalibrating) else 1e-4  # It follows the source.
    assert_sound(tb.beamform(former, x.astype(np.complex64), A), tolerance)


@pytest.mark.parametrize("x", [data(M - 1), twinned(data(100))])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_unloaded_smi_says_that_the_covariance_is_singular(x, dtype):
    with pytest.raises(ValueError, match="covariance is singular"):
        tb.beamform(tb.Smi(loading=0), x.astype(dtype), A)


@those(
    lambda former: (
        getattr(former, "forgetting", 1) < 1
        or getattr(former, "min_step", 0)
        or former == FORMERS["SmIaa-rate"]
    )
)
def test_recovers_from_thousands_of_zeros(former):
    if isinstance(former, tb.Avf):
        former = dataclasses.replace(former, refresh=10)
    x, zeros = data(400).astype(np.complex64), np.zeros((2000, M), np.complex64)
    result = tb.beamform(former, np.vstack([zeros, x[:50], zeros, zeros, x]), A)
    assert_sound(result)
    assert sinr_db(result.weights) > sinr_db(tb.beamform(former, x, A).weights) - 1.5


def test_forgetting_does_not_wind_up_in_a_direction_that_the_data_never_visits():
    x = twinned(data(2500)).astype(np.complex64)
    result = tb.beamform(tb.Rls(forgetting=0.9), x, steering(90))
    assert np.mean(abs(result.output[-500:]) ** 2) < 0.2 * np.mean(abs(x @ steering(90)) ** 2)
    assert result.state["beamformer"]["root"].abs().max() < 1e4


@those(is_scale_free)
@pytest.mark.parametrize("scale", [1e-9, 1e-6, 1e6, 1e9])
def test_the_scale_of_the_data_does_not_matter(former, scale):
    x = data(3, 60)
    scaled, plain = (tb.beamform(former, (s * x).astype(np.complex64), A) for s in (scale, 1))
    assert_array_equal(scaled.updated, plain.updated)
    assert_allclose(scaled.weights, plain.weights, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_papers_bound_is_scale_free_with_an_estimated_noise_power(scale):
    x = data(3, 100)
    scaled, plain = (
        tb.beamform(tb.JioSmSg(3), (s * x).astype(np.complex64), A) for s in (scale, 1)
    )
    assert plain.updated.any()
    assert_allclose(scaled.weights, plain.weights, atol=1e-3)


@those(is_scale_free)
@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-25, "c8"), (1e18, "c8"), (1e25, "c8"), (1e-170, "c16"), (1e170, "c16")]
)
@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_an_extreme_scale_gives_the_same_weights_or_is_flagged(former, scale, dtype, backend):
    x = data(40)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        scaled, plain = (
            tb.beamform(former, (s * x).astype(dtype), A, backend=backend) for s in (scale, 1)
        )
    if dtype == "c16" or isinstance(former, tb.Avf):
        assert scaled.diverged and "too large or too small" in str(said[0].message)
    else:
        assert not said
        assert_allclose(scaled.weights, plain.weights, atol=1e-3)


def test_a_fixed_step_on_huge_data_names_the_cause():
    with pytest.warns(RuntimeWarning, match="step may be too large"):
        assert tb.beamform(tb.Sg(), (1e9 * data(50)).astype(np.complex64), A).diverged


@every
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_sample_touches_only_its_trial(former, bad):
    x = data(3, 40)
    clean = tb.beamform(former, x, A)
    x[1, 10, 2] = bad
    with pytest.warns(RuntimeWarning, match="1 of 3 trials diverged.*trial 1: its data holds NaN"):
        result = tb.beamform(former, x, A)
    assert_array_equal(result.diverged, [False, True, False])
    assert_allclose(result.output[::2], clean.output[::2], atol=1e-9)
    assert_allclose(result.weights[::2], clean.weights[::2], atol=1e-9)


LONG = {
    "Sg": tb.Sg(1e-6),
    "SmSg": tb.SmSg(tb.RateBound(0.05)),
    "JioSmSg": tb.JioSmSg(3, tb.RateBound(0.05)),
    "Rls": tb.Rls(forgetting=0.999),
    "SmRls": tb.SmRls(tb.RateBound(0.05), forgetting=0.99),
    "SmDuvall": tb.SmDuvall(FORMERS["Reconstruction"].array),
    "SmLowRank": tb.SmLowRank(),
    "Smi": tb.Smi(loading=1e-6, refresh=500),
    "Avf": tb.Avf(refresh=500),
    "RobustCapon": tb.RobustCapon(refresh=5000),
    "Reconstruction": dataclasses.replace(FORMERS["Reconstruction"], refresh=5000),
    "JioSg": tb.JioSg(3, 1e-7, 1e-7),
    "MswfSg": tb.MswfSg(3),
    "SmIaa": dataclasses.replace(FORMERS["SmIaa-rate"], bound=tb.RateBound(0.05)),
}


@pytest.mark.parametrize(
    "former",
    [
        pytest.param(former, id=name, marks=pytest.mark.slow if name == "SmIaa" else [])
        for name, former in LONG.items()
    ],
)
def test_100000_snapshots_at_60_db_in_single_precision(former):
    result = tb.beamform(former, data(100_000, inr_db=60).astype(np.complex64), A)
    assert_sound(result, 1e-4)
    assert sinr_db(result.weights, 60) > sinr_db(A, 60) + 10
    if "root" in result.state["beamformer"]:
        # Q = SSᴴ is Hermitian by its form, and definite as long as S keeps its rank.
        values = torch.linalg.svdvals(result.state["beamformer"]["root"][0].cdouble())
        assert values[-1] > 1e-5 * values[0]
        assert sinr_db(result.weights, 60) > 7
