"""Training without the signal, drawn errors, the truth behind `draw`, and the laws of SMI."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import torch
from helpers import assert_refused
from numpy.testing import assert_allclose

import torchbeam as tb
from torchbeam.simulation.smi_law import mean_sinr_db

TEN = tb.Scenario(sensors=10, doas=[60, 40], snr_db=0, snr_per="sensor", modulation="gaussian")
ERRORS = {"position_error": 0.02, "steering_error": 0.1, "doa_spread_deg": 4}
MOVER = [tb.Interferer(60, deg_per_snapshot=0.1), 40]


def drawn(trials=2000, snapshots=1, **keys):
    return tb.draw(replace(TEN, **keys), trials, snapshots, dtype="complex128")


def test_without_the_signal_the_rest_of_the_data_stays():
    whole, without = drawn(5, 30), drawn(5, 30, signal_in_training=False)
    signal = whole.symbols[..., None] * whole.true_steering[:, None]
    assert_allclose(without.x, whole.x - signal, atol=1e-12)
    assert not without.symbols.any()
    assert torch.equal(without.optimum_sinr_db, whole.optimum_sinr_db)
    with pytest.raises(ValueError, match="signal_in_training=true"):
        scenario = replace(TEN, signal_in_training=False, modulation="bpsk")
        tb.simulate({"a": tb.Smi()}, scenario, ber=True)


def test_position_errors_turn_each_sensor_by_their_size_from_any_direction():
    data = drawn(position_error=0.02)
    heard = torch.cat([data.true_steering[:, None], data.interferer_steering], 1)
    turns = (heard / TEN.array().steering([90.0, 60.0, 40.0])).angle() / (2 * np.pi)
    assert_allclose(turns.std((0, 2)), 0.02, rtol=0.03)
    assert np.corrcoef(turns[:, 1, 0], turns[:, 2, 0])[0, 1] == pytest.approx(0.94, abs=0.02)


def test_the_steering_error_has_its_mean_square_and_is_the_wanted_sources_alone():
    data = drawn(steering_error=0.1)
    errors = data.true_steering - data.steering
    assert float(errors.abs().square().sum(1).mean()) == pytest.approx(0.1, rel=0.03)
    assert abs(errors.square().sum(1).mean()) < 0.005
    assert_allclose(data.interferer_steering, drawn().interferer_steering)


def test_the_interferers_are_spread_uniformly_and_the_wanted_source_is_not():
    data = drawn(doa_spread_deg=4)
    steps = (data.interferer_steering[..., 1] / data.interferer_steering[..., 0]).angle()
    offsets = np.degrees(np.arccos(-steps.numpy() / np.pi)) - [60, 40]
    assert scipy.stats.kstest(offsets.ravel(), "uniform", (-4, 8)).pvalue > 0.01
    assert_allclose(data.true_steering, data.steering.expand(2000, -1))


@pytest.mark.parametrize("trials", [1, 60])
@pytest.mark.parametrize("keys", [{}, {"doas": MOVER}, {"gain_error_db": 1, "coupling": 0.1}])
def test_the_data_is_made_of_the_true_vectors_and_the_optimum_is_theirs(trials, keys):
    data = drawn(trials, 30, snr_db=90, inr_db=100, **ERRORS, **keys)
    vectors = torch.cat([data.true_steering[:, None], data.interferer_steering], 1).mT
    sent = torch.linalg.lstsq(vectors, data.x[:, -1, :, None]).solution
    assert_allclose(vectors @ sent, data.x[:, -1, :, None], atol=2e-4)
    assert_allclose(sent[:, 0, 0], data.symbols[:, -1], atol=1e-3)
    data = drawn(trials, 30, **ERRORS, **keys)
    others, a = data.interferer_steering.numpy(), data.true_steering.numpy()
    unwanted = 1000 * others.swapaxes(1, 2) @ others.conj() + 0.1 * np.eye(10)
    best = np.linalg.solve(unwanted, a[..., None])[..., 0]
    gain = (a.conj() * best).sum(1).real
    assert_allclose(data.optimum_sinr_db, 10 * np.log10(gain), atol=1e-6)
    assert_allclose(data.optimum_weights, best / gain[:, None], atol=1e-8)


def test_a_trial_is_the_same_in_any_chunk():
    scenario = replace(TEN, doas=MOVER, scattering="incoherent", **ERRORS)
    keys = {"trials": 51, "snapshots": 30, "per_trial": True, "dtype": "complex128"}
    whole, chunked = (
        tb.simulate({"a": tb.Rls()}, scenario, memory_gb=gb, **keys) for gb in (1, 0.0014)
    )
    assert chunked.chunk_trials < 51
    assert_allclose(*(run.beamformers["a"].trial_sinr_db for run in (whole, chunked)), atol=1e-8)


@pytest.mark.parametrize("is_present", [False, True])
@pytest.mark.parametrize("snr_db", [0, 20])
def test_smi_follows_its_exact_laws(is_present, snr_db):
    scenario = replace(TEN, snr_db=snr_db, signal_in_training=is_present)
    run = tb.simulate({"smi": tb.Smi(0)}, scenario, trials=3000, snapshots=100, evaluate_every=10)
    best, sinr = run.optimum.mean[-1], run.beamformers["smi"].sinr
    law = 10 ** (mean_sinr_db(scenario, best, run.snapshots) / 10)
    assert np.isnan(law[0]) and (abs(sinr.mean - law) < 2 * sinr.margin)[1:].all()
    for n, value in zip(run.snapshots[1:], law[1:], strict=True):
        share = scipy.stats.beta(n - 8, 9)
        exact = share.expect(lambda rho: best * rho / (1 + is_present * best * (1 - rho)))
        assert value == pytest.approx(exact, rel=1e-6)


def test_the_ready_experiments_end_in_their_figures(command):
    svg = "figure.formats=[svg]"
    assert command("simulate", "experiment=smi_law", "trials=3", svg, "hydra.run.dir=a").status == 0
    assert "Exact law of SMI, with the signal" in Path("a/sinr.svg").read_text()
    command("simulate", "experiment=robust", "trials=2", "snapshots=12", svg, "hydra.run.dir=b")
    assert Path("b/beampatterns_together.svg").read_text().count("Worst-case") == 1
    result = command(
        "simulate", "sweep=robust_snr", "trials=2", "scenario.snr_db=0,5", "hydra.sweep.dir=c"
    )
    assert "Page: c/report/index.html" in result.out and Path("c/report/final_sinr.pdf").is_file()
    keys = ("sweep=cost", "only=[sg]", "snapshots=30", "scenario.sensors=8,16", "hydra.sweep.dir=d")
    command("simulate", *keys)
    assert Path("d/report/multiplications.png").is_file()
    assert list(tb.load_sweep("d").to_frame().multiplications_per_snapshot) == [33, 65]


@pytest.mark.parametrize(
    "key", ["scenario.modulation=bpsk", "scenario.look_error_deg=1", "constraints.nulls_deg=[20]"]
)
def test_a_law_is_not_drawn_where_it_does_not_hold(command, key):
    assert_refused(command("simulate", "experiment=smi_law", key), "figure.smi_law holds only")
