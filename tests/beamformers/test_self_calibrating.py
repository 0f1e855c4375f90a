"""The self-calibrating beamformer and its strongest rival, on scenes that neither was tuned on."""

import numpy as np
import pytest
import scipy.optimize
import self_calibrating_transcription
from helpers import ARRAY, A, M, data, gaussian, steering
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb
from experiments.scenes.random_scenes import random_scene
from torchbeam.beamformers import coarray


def loss_db(scene, former=None, snapshots=1000, trials=6):
    """Below the optimum, at snapshot 100 and at each thousand."""
    former = former or tb.SelfCalibrating(scene.array())
    run = tb.simulate({"a": former}, scene, trials=trials, snapshots=snapshots, evaluate_every=1000)
    assert run.beamformers["a"].update_rate[-1] < 0.15 or not isinstance(former, tb.SelfCalibrating)
    return (run.optimum_sinr_db - run.beamformers["a"].sinr_db)[1:]


@pytest.mark.parametrize("seed", range(500, 506))
def test_near_the_optimum_on_any_geometry(seed):
    assert (loss_db(random_scene(seed)) < [0.7, 0.3]).all()


@pytest.mark.parametrize("seed", range(500, 503))
def test_an_echo_does_not_make_it_worse_with_more_data(seed):
    loss = loss_db(random_scene(seed, "echo"), snapshots=20_000)
    assert loss[1:].max() < loss[0] + 0.3


@pytest.mark.parametrize(
    "scene",
    [
        tb.Scenario(sensors=16, doas=[40, 65, 110, 135], snr_db=25, look_error_deg=3),
        tb.Scenario(sensors=8, doas=[40, 93.2]),
    ],
    ids=["signal outside the sector", "interferer inside the beam"],
)
def test_no_worse_than_the_plain_beamformers(scene):
    plain = np.minimum(loss_db(scene, tb.Smi()), loss_db(scene, tb.DelayAndSum()))
    assert (loss_db(scene) < plain + 3).all()


def test_alarms_and_a_second_source_follow_the_transcription():
    x, former = data(500), tb.SelfCalibrating(ARRAY)
    x[200:] += 10 * gaussian(np.random.default_rng(5), 300, 1) * steering(83.5)
    output, updated, weights = self_calibrating_transcription.run(former, x, A[:, None], [1])
    result = tb.beamform(former, x, A)
    assert updated[202]
    assert_array_equal(result.updated, updated)
    assert_allclose(result.output, output, atol=1e-7)
    assert abs(weights.conj() @ steering(83.5)) < 0.1


def test_without_its_table_of_lags_it_is_the_same(monkeypatch):
    former = tb.SelfCalibrating(tb.Array.rectangular(2, 4))
    x, a = data(2, 60), former.array.steering(80.0)
    tabled = tb.beamform(former, x, a)
    monkeypatch.setattr(coarray, "_MOST_TABLE_ENTRIES", 0)
    assert_allclose(tb.beamform(former, x, a).weights, tabled.weights, atol=1e-8)


@pytest.mark.parametrize(("signal", "noise"), [(0.1, 0), (0, 0.03), (0, 0)])
def test_a_weak_or_unplugged_sensor_costs_little(signal, noise):
    x = data(1000, inr_db=30)
    sent = tb.beamform(tb.SelfCalibrating(ARRAY), x, A).output
    x[:, 2] = signal * x[:, 2] + noise * gaussian(np.random.default_rng(3), 1000)
    heard = tb.beamform(tb.SelfCalibrating(ARRAY), x, A).output
    assert abs(np.corrcoef(sent[100:], heard[100:])[0, 1]) > 0.97


def test_gu_and_leshems_correction_solves_their_program():
    x = data(300) + 3 * gaussian(np.random.default_rng(2), 300, 1) * steering(82)
    former = tb.Reconstruction(ARRAY, loading=0, refresh=300, correct_steering=True)
    azimuths = np.degrees(np.arccos((2 * np.arange(128) + 1) / 128 - 1))
    grid = np.stack([steering(azimuth) for azimuth in azimuths])
    inverse = np.linalg.inv(x.T @ x.conj() / 300)
    powers, passed = (
        1 / np.einsum("gi,ij,gj->g", grid.conj(), inverse, grid).real,
        abs(grid @ A.conj()) ** 2,
    )
    outside = passed < 0.8 * passed.max()
    unwanted = (grid.T * powers * outside) @ grid.conj()

    def form(matrix, parts):
        e = parts[:M] + 1j * parts[M:]
        vector = A + e - A * np.vdot(A, e)
        return vector if matrix is None else np.vdot(vector, matrix @ vector).real

    none = np.zeros(2 * M)
    bound = {"type": "ineq", "fun": lambda e: form(unwanted, none) - form(unwanted, e)}
    best = scipy.optimize.minimize(lambda e: form(inverse, e), none, constraints=bound, tol=1e-12)
    corrected = form(None, best.x) / np.linalg.norm(form(None, best.x))
    floored = unwanted + (grid.T * powers.min() * ~outside) @ grid.conj()
    expected = np.linalg.solve(floored, corrected)
    assert np.linalg.norm(corrected - A) > 0.02
    assert_allclose(
        tb.beamform(former, x, A).weights, expected / np.vdot(corrected, expected), atol=1e-3
    )
