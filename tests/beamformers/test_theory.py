"""Exact results and known distributions."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats
import torch
from helpers import ARRAY, JAMMERS, NOISE, A, M, data, gaussian, steering
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import solve
from numpy.testing import assert_allclose

import torchbeam as tb

INTERFERENCE = NOISE * np.eye(M) + sum(
    30 * np.outer(steering(j), steering(j).conj()) for j in JAMMERS
)
seeds = st.integers(0, 2**32)


def smi_over_optimum(covariance, snapshots):
    x = gaussian(np.random.default_rng(1), 4000, snapshots, M) @ np.linalg.cholesky(covariance).T
    w = tb.beamform(tb.Smi(loading=0, refresh=snapshots), x, A).weights
    optimum = (A.conj() @ solve(INTERFERENCE, A)).real
    return 1 / np.einsum("ti,ij,tj->t", w.conj(), INTERFERENCE, w).real / optimum, optimum


def test_signal_free_smi_follows_reed_mallett_and_brennan():
    n, (ratio, _) = 20, smi_over_optimum(INTERFERENCE, 20)
    assert scipy.stats.kstest(ratio, scipy.stats.beta(n - M + 2, M - 1).cdf).pvalue > 0.01
    assert scipy.stats.kstest(ratio, scipy.stats.beta(n - M + 1, M - 1).cdf).pvalue < 1e-4


def test_smi_with_the_signal_in_its_training_data():
    n, (ratio, optimum) = 40, smi_over_optimum(INTERFERENCE + np.outer(A, A.conj()), 40)
    expected = 1 + (1 + optimum) * (M - 1) / (n - M + 1)
    assert abs(np.mean(1 / ratio) - expected) < 3 * scipy.stats.sem(1 / ratio)


@given(seeds, st.floats(0.05, 0.95), st.complex_numbers(min_magnitude=0.1, max_magnitude=10))
def test_an_sm_sg_update_lands_on_the_bound(seed, share, gamma):
    x, a = gaussian(np.random.default_rng(seed), 2, M)
    delta = share * abs(gamma * (a.conj() @ x)) / np.linalg.norm(a) ** 2
    w = tb.beamform(tb.SmSg(tb.FixedBound(delta)), x[None], a, gamma=gamma).weights
    assert_allclose([abs(w.conj() @ x), w.conj() @ a], [delta, gamma], rtol=1e-9)


def test_jio_at_rank_1_skips_its_filter_step_and_is_sm_sg():
    x, bound = data(3, 100), tb.FixedBound(1.1)
    reduced, full = (tb.beamform(f, x, A) for f in (tb.JioSmSg(1, bound), tb.SmSg(bound)))
    assert_allclose(reduced.weights, full.weights, atol=1e-10)


@pytest.mark.parametrize("rank", [1, 2, 3, 4, M])
def test_mswf_on_a_batchs_statistics_is_mvdr_in_the_krylov_space(rank):
    """The state is filled by the batch recursion, and the package forms the weights from it."""
    x = data(200, inr_db=10)
    state, covariance = tb.beamform(tb.MswfSg(rank), x[:1], A).state, x.T @ x.conj()
    d, lengths = [x @ A.conj()], []
    rest = x - np.outer(d[0], A)
    for n in range(rank - 1):
        p = d[n].conj() @ rest
        lengths.append(np.linalg.norm(p))
        d.append(rest @ p.conj() / lengths[n])
        rest = rest - np.outer(d[-1], p / lengths[n])
        state["beamformer"][f"p{n}"][0] = torch.from_numpy(p)
    e = d[-1]
    for n in reversed(range(rank - 1)):
        xi = state["beamformer"][f"xi{n}"][0] = np.sum(abs(e) ** 2)
        e = d[n] - lengths[n] / xi * e
    basis = A[:, None]
    for _ in range(rank - 1):
        basis = np.linalg.qr(np.column_stack([basis, covariance @ basis[:, -1]]))[0]
    w = basis @ solve(basis.conj().T @ covariance @ basis, basis.conj().T @ A)
    result = tb.beamform(tb.MswfSg(rank), x[:0], A, state=state)
    assert_allclose(result.weights, w / (A.conj() @ w), atol=1e-9)


def test_rls_without_forgetting_is_loaded_smi():
    x = data(100)
    w = solve(x.T @ x.conj() + 30 * np.mean(abs(x[0]) ** 2) * np.eye(M), A)
    assert_allclose(tb.beamform(tb.Rls(), x, A).weights, w / (A.conj() @ w), atol=1e-10)


@given(seeds, st.integers(1, M - 1))
def test_the_closed_form_agrees_with_least_squares_in_the_null_space(seed, count):
    rng = np.random.default_rng(seed)
    x, c, f = gaussian(rng, 30, M), gaussian(rng, M, count), gaussian(rng, count)
    particular, free = scipy.linalg.lstsq(c.conj().T, f)[0], scipy.linalg.null_space(c.conj().T)
    expected = particular + free @ scipy.linalg.lstsq(x.conj() @ free, -x.conj() @ particular)[0]
    assert_allclose(tb.lcmv_weights(x.T @ x.conj(), tb.Constraints(c, f)), expected, atol=1e-9)


def test_the_closed_form_agrees_with_a_general_optimiser():
    c, f = np.stack([A, steering(100), steering(20)], 1), np.array([1, 0.5j, 0])

    def as_complex(v):
        return v.view(complex)

    found = scipy.optimize.minimize(
        lambda v: (as_complex(v).conj() @ INTERFERENCE @ as_complex(v)).real,
        np.zeros(2 * M),
        constraints={"type": "eq", "fun": lambda v: (c.conj().T @ as_complex(v) - f).view(float)},
        tol=1e-14,
    )
    assert_allclose(
        tb.lcmv_weights(INTERFERENCE, tb.Constraints(c, f)), as_complex(found.x), atol=1e-5
    )


def test_capons_spectrum_is_its_formula():
    directions = ARRAY.steering(np.arange(0, 180, 5.0))
    expected = [1 / (a.conj() @ solve(INTERFERENCE, a)).real for a in directions.numpy()]
    assert_allclose(tb.capon_spectrum(INTERFERENCE, directions), expected, rtol=1e-9)
    single = tb.capon_spectrum(torch.from_numpy(INTERFERENCE).cfloat(), directions)
    assert single.dtype == torch.float32
    assert_allclose(single, expected, rtol=1e-3)


@pytest.mark.parametrize("snapshots", [4 * M, 1000])
def test_the_noise_estimate_finds_the_noise_power(snapshots):
    assert np.mean(tb.estimate_noise_power(data(200, snapshots))) == pytest.approx(NOISE, rel=0.04)


@pytest.mark.parametrize("share", [0.03, 0.17, 0.5, 0.9])
@pytest.mark.parametrize("kind", [tb.SmSg, tb.JioSmSg, tb.SmRls])
def test_the_rate_bound_spends_its_share(kind, share):
    updated = tb.beamform(kind(bound=tb.RateBound(share)), data(10, 1000), A).updated
    assert updated.mean() == pytest.approx(share, abs=0.01)
