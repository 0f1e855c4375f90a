"""The literature's rivals against peers, closed forms and each other."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import torch
from helpers import ARRAY, NOISE, A, M, data, gaussian, sinr_db
from numpy.testing import assert_allclose

import torchbeam as tb
from experiments.examples.cone_program import worst_case

X = data(3, 200)
STRONG = tb.Scenario(sensors=10, doas=[40, 120], snr_per="sensor")


def weights(former, x=X):
    return tb.beamform(former, x, A).weights


@pytest.mark.parametrize(
    ("former", "same"),
    [
        (tb.Eigenspace(M), tb.Smi(0)),
        (tb.DominantModeRejection(M - 1), tb.Smi(0)),
        (tb.Mswf(M), tb.Smi(0)),
        (tb.Mswf(1), tb.DelayAndSum()),
        (tb.Mswf(2), tb.Avf(2)),
        (tb.Eigenspace(), tb.Eigenspace(3)),
        (tb.DominantModeRejection(), tb.DominantModeRejection(3)),
        (tb.WorstCase(0.3), tb.RobustCapon(0.09)),
    ],
)
def test_special_cases(former, same):
    assert_allclose(weights(former), weights(same), atol=1e-5)


def test_worst_case_is_the_cone_programs_solution():
    solved = weights(tb.PerTrial(worst_case, {"epsilon": 0.4}, M, refresh=200))
    assert_allclose(solved / (solved @ A.conj())[:, None], weights(tb.WorstCase()), atol=1e-4)


def test_loading_by_the_noise_does_not_grow_with_the_interference():
    former, x = tb.Smi(10, loading_per="noise", noise_power=NOISE), data(20, 300, inr_db=60)
    expected = np.linalg.solve(x[0].T @ x[0].conj() / 300 + 10 * NOISE * np.eye(M), A)
    assert_allclose(weights(former, x)[0], expected / (A.conj() @ expected), atol=1e-8)
    assert sinr_db(weights(former, x), 60).mean() > sinr_db(weights(tb.Smi(), x), 60).mean() + 1


def test_cg_ends_at_least_squares():
    x = data(1, 5000)
    assert_allclose(weights(tb.Cg(), x), weights(tb.Rls(), x), atol=1e-2)


def test_ccm_sg_steps_down_the_gradient_of_its_cost():
    def cost(parts):
        w = A + parts.view(complex)
        return (abs(w.conj() @ X[0, 0]) ** 2 - 1) ** 2 / 4

    gradient = scipy.optimize.approx_fprime(np.zeros(2 * M), cost, 1e-7).view(complex)
    free = gradient - A * (A.conj() @ gradient)
    assert_allclose(weights(tb.CcmSg(1e-3), X[0, :1]), A - 1e-3 * free, atol=1e-6)


def test_ccm_rls_stays_sound_on_a_long_stream():
    w = weights(tb.CcmRls(forgetting=0.98), data(6000).astype(np.complex64))
    assert abs(w.conj() @ A - 1) < 1e-5 and sinr_db(w) > 7


def test_exact_jio_with_rls_is_rls_at_any_rank():
    """Why there is no JIO-RLS: the best T for any reduced filter has rank one."""
    x, rng = X[0], np.random.default_rng(0)
    r = x.T @ x.conj() + 30 * np.mean(abs(x[0]) ** 2) * np.eye(M)
    full = np.linalg.solve(r, A)
    for rank in (2, 5):
        t = np.outer(full / (A.conj() @ full), gaussian(rng, rank).conj())
        reduced = np.linalg.pinv(t.conj().T @ r @ t, 1e-10) @ t.conj().T @ A
        assert_allclose(t @ reduced / (A.conj() @ t @ reduced), weights(tb.Rls(), x), atol=1e-8)


@pytest.mark.parametrize(("inr_db", "most_db"), [(30, 0.4), (50, 0.9)])
def test_a_coarse_grid_is_warned_of_and_the_automatic_one_mends_it(inr_db, most_db):
    scenario = tb.Scenario(sensors=10, doas=[40, 120], snr_per="sensor", inr_db=inr_db)
    formers = {k: tb.Reconstruction("auto", oversampling=k, refresh=100) for k in (8, "auto")}
    with pytest.warns(UserWarning, match="8: the grid .* oversampling to auto") as raised:
        run = tb.simulate(formers, scenario, trials=25, snapshots=100)
    losses = [run.optimum_sinr_db[-1] - curves.sinr_db[-1] for curves in run.beamformers.values()]
    assert len(raised) == 1 and losses[0] > 2 and losses[1] < most_db


def test_the_warning_comes_on_plain_data_and_on_a_recording_too():
    drawn, former = tb.draw(STRONG, 1, 500), tb.Reconstruction(STRONG.array(), refresh=100)
    with pytest.warns(UserWarning, match="too coarse"):
        tb.beamform(former, drawn.x, drawn.steering)
    with pytest.warns(UserWarning, match="too coarse"):
        tb.listen(tb.load(drawn.x[0].numpy(), STRONG.array()), 90, beamformer=former)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tb.beamform(tb.Reconstruction(ARRAY), torch.from_numpy(X), A)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.WorstCase(3), "divide a paper's ε by √m"),
        (lambda: tb.Shrinkage(forgetting=0.9), "forgetting must be 1"),
        (lambda: tb.Cg(eta=0.6), "eta"),
        (lambda: tb.SmCg(limits=(1, 0.5)), "limits"),
        (lambda: tb.Smi(noise_power=0.1), "goes with loading_per=noise"),
        (lambda: weights(tb.Smi(10, loading_per="noise")), "give Smi its noise_power"),
        (lambda: weights(tb.Eigenspace(M + 1)), "sources must be from 1 to"),
        (lambda: weights(tb.DominantModeRejection(M)), "rank must be below"),
        (lambda: weights(tb.Mswf(M + 1)), "rank must be from 1 to"),
    ],
)
def test_bad_settings(call, message):
    with pytest.raises(ValueError, match=message):
        call()
