"""What `SmDuvall` promises, and what it refuses."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, A, M, assert_refused, data, gaussian, read_summary, sinr_db
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torchbeam as tb

LINE = tb.Array.ula(M)
ALWAYS = tb.FixedBound(1e-30)
SEEDS = st.integers(0, 2**32 - 1)
backends = pytest.mark.parametrize("backend", ["torch", "numba"])


def curves_in(scenario, **settings):
    formers = {"ours": tb.SmDuvall("auto")}
    return tb.simulate(formers, scenario, seed=11, **settings).beamformers["ours"]


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "gaussian"])
def test_it_is_at_the_optimum_of_the_papers_scene_from_snapshot_100(modulation):
    curves = curves_in(tb.Scenario(modulation=modulation), trials=32, evaluate_every=100)
    assert curves.sinr_db[-10:].min() >= 9.65
    assert curves.update_rate[-1] <= 0.172


def test_it_does_not_drift():
    curves = curves_in(tb.Scenario(), trials=4, snapshots=50_000, evaluate_every=50_000)
    assert curves.sinr_db[-1] >= 9.6


@backends
@given(seed=SEEDS)
def test_the_wanted_signal_does_not_touch_the_weights(backend, seed):
    rng, former = np.random.default_rng(seed), tb.SmDuvall(LINE, bound=ALWAYS)
    x = gaussian(rng, 20, M)
    without, with_signal = (
        tb.beamform(former, x + size * gaussian(rng, 20, 1) * A, A, backend=backend).weights
        for size in (0, 100)
    )
    assert_allclose(with_signal, without, atol=1e-9)


@backends
@given(seed=SEEDS, sensors=st.integers(4, 12))
def test_neither_the_order_of_the_sensors_nor_the_lines_place_matters(backend, seed, sensors):
    rng = np.random.default_rng(seed)
    x, a = gaussian(rng, 20, sensors), np.exp(1j * rng.normal() * np.arange(sensors))
    order = rng.permutation(sensors)
    positions = rng.normal(size=3) + np.outer(order, rng.normal(size=3))
    plain = tb.beamform(tb.SmDuvall(tb.Array.ula(sensors)), x, a, backend=backend)
    mixed = tb.beamform(tb.SmDuvall(tb.Array(positions)), x[:, order], a[order], backend=backend)
    assert_allclose(mixed.weights, plain.weights[order], atol=1e-9)


@backends
@pytest.mark.parametrize("upset", [0, 1e12], ids=["silence", "a spike"])
def test_it_recovers(backend, upset):
    x = data(600).astype(np.complex64)
    clean = tb.beamform(tb.SmDuvall(LINE), x, A, backend=backend)
    x[slice(0, 200) if upset == 0 else 40] *= upset
    result = tb.beamform(tb.SmDuvall(LINE), x, A, backend=backend)
    assert sinr_db(result.weights) > sinr_db(clean.weights) - 0.5


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_without_noise_it_nulls_the_interferers_and_stays_there(dtype):
    rivals = np.exp(1j * np.pi * np.outer([0.9, -0.7], np.arange(M)))
    x = gaussian(np.random.default_rng(1), 20_000, 3) @ np.vstack([A, rivals])
    w = tb.beamform(tb.SmDuvall(LINE), x.astype(dtype), A).weights
    assert np.abs(rivals @ w.conj()).max() < 1e-3
    assert np.linalg.norm(w) < 1.1 * np.linalg.norm(A)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (tb.Array.circular(8, 1.0), "evenly spaced"),
        (tb.Array([[0.5 * n, 0, 0] for n in (0, 1, 2, 4, 5)]), "without a gap"),
        (tb.Array.ula(3), "at least 4"),
    ],
)
def test_any_other_array_is_refused(array, cause):
    with pytest.raises(ValueError, match=f"{cause}.*use SmLowRank"):
        tb.beamform(tb.SmDuvall(array), np.ones((5, array.sensors), complex), array.steering(70.0))


def test_constraints_that_it_cannot_meet_are_refused():
    two = tb.Constraints(np.stack([A, A * np.arange(M)], -1), np.array([1, 0]))
    for constraints in (two, A * np.arange(M)):
        with pytest.raises(ValueError, match=r"^constraints: SmDuvall.*use .*Rls"):
            tb.beamform(tb.SmDuvall(LINE), data(5), constraints)


def test_an_experiment_leaves_it_out_where_it_is_refused_unless_it_is_named(command):
    ring = ("simulate", *SMALL, "experiment=low_rank", "scenario.geometry=circular")
    assert command(*ring, "hydra.run.dir=out").status == 0
    summary = read_summary(Path("out"))
    assert "sm_duvall" not in summary["beamformers"] and len(summary["beamformers"]) == 6
    assert "sm_duvall is left out" in summary["warnings"][0]
    assert command("report", "out", "--output", "again").status == 0
    for naming in ("only=sm_duvall", "baseline=sm_duvall", "objective=sm_duvall"):
        assert_refused(command(*ring, naming), "evenly spaced")
