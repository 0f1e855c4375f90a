"""Drawn data, mismatched scenes and bit errors."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from helpers import M, steering
from numpy.testing import assert_allclose

import torchbeam as tb

MISMATCHES = {
    "none": {},
    "look": {"look_spread_deg": 5},
    "coherent": {"scattering": "coherent"},
    "incoherent": {"scattering": "incoherent", "scattering_deg": 6},
    "wavefront": {"wavefront_deg": 20, "gain_error_db": 1},
    "coupling": {"coupling": 0.3},
    "elevated": {
        "geometry": "circular",
        "elevation_deg": 30,
        "doas": [tb.Interferer(20, elevation_deg=50)],
    },
}
each = pytest.mark.parametrize("keys", MISMATCHES.values(), ids=MISMATCHES.keys())


def scene(**keys):
    return tb.Scenario(**{"sensors": M, "doas": [40, 120], "inr_db": 15} | keys)


@each
@pytest.mark.parametrize("speed", [0, 0.1])
def test_draw_gives_what_simulate_sees(keys, speed):
    scenario = scene(**{"doas": [40, tb.Interferer(120, start=9, deg_per_snapshot=speed)]} | keys)
    settings = {"trials": 60, "snapshots": 40, "seed": 3, "dtype": "complex128"}
    data, run = tb.draw(scenario, **settings), tb.simulate({"a": tb.Rls()}, scenario, **settings)
    sinr_db = data.sinr_db(tb.beamform(tb.Rls(), data.x, data.steering).weights).numpy()
    assert run.beamformers["a"].sinr_db[-1] == pytest.approx(
        10 * np.log10(np.mean(10 ** (sinr_db / 10)))
    )


@each
def test_the_true_sinr_and_the_optimum_are_those_of_the_data(keys):
    """The same seed without interferers and noise gives the wanted signal's part alone."""
    scenario, settings = scene(**keys), {"trials": 1, "snapshots": 20_000, "dtype": "complex128"}
    data = tb.draw(scenario, **settings)
    x, wanted = (
        data.x[0].numpy(),
        tb.draw(scene(**keys | {"snr_db": 100, "inr_db": -100}), **settings).x[0].numpy(),
    )
    signal, rest = (part.T @ part.conj() for part in (wanted, x - wanted))
    values, vectors = scipy.linalg.eigh(signal, rest)
    run = tb.simulate({"a": tb.DelayAndSum()}, scenario, trials=1, snapshots=1)
    assert run.optimum_sinr_db[0] == pytest.approx(10 * np.log10(values[-1]), abs=0.15)
    assert data.sinr_db(vectors[:, -1])[0] == pytest.approx(run.optimum_sinr_db[0], abs=0.05)


def signatures(**keys):
    data = tb.draw(scene(doas=[], snr_db=100, **keys), trials=1500, snapshots=1, dtype="complex128")
    return (data.x[:, 0] / data.symbols).numpy()


def test_each_mismatch_has_its_stated_size():
    def steps(**keys):
        x = signatures(**keys)
        return np.angle(x[:, 1:] / x[:, :-1])

    errors = np.degrees(np.arccos(-steps(look_spread_deg=4)[:, 0] / np.pi)) - 90
    assert scipy.stats.kstest(errors, scipy.stats.uniform(-4, 8).cdf).pvalue > 0.01
    assert np.degrees(steps(wavefront_deg=10)).std() == pytest.approx(10, rel=0.03)
    assert_allclose(steps(look_deg=60, elevation_deg=60), -np.pi / 4, atol=1e-3)
    coupled = scipy.linalg.toeplitz([1, *(0.2 * (-1) ** k / k for k in range(1, M))])
    assert_allclose(signatures(coupling=0.2)[0], coupled @ steering(90), atol=1e-4)


def test_a_draw_that_cannot_fit_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"about 533,000.0 GB"):
        tb.draw(trials=10**9)


@pytest.mark.parametrize(("modulation", "factor"), [("bpsk", 2), ("qpsk", 1)])
@pytest.mark.parametrize(("snr_per", "gain"), [("array", 1), ("sensor", M)])
def test_bit_errors_follow_the_closed_form(modulation, factor, snr_per, gain):
    scenario = scene(
        doas=[], snr_db=3 - 10 * np.log10(gain), modulation=modulation, snr_per=snr_per
    )
    turned = tb.Constraints(scenario.steering()[:, None], [1j])
    run = tb.simulate(
        {"a": tb.DelayAndSum()},
        scenario,
        constraints=turned,
        trials=200,
        ber=True,
        ber_after=100,
        memory_gb=0.001,
    )
    curves, expected = run.beamformers["a"], scipy.stats.norm.sf((factor * 10**0.3) ** 0.5)
    low, high = (end[-1] for end in curves.ber_band)
    assert run.chunk_trials < 200 and np.isnan(curves.ber[0])
    assert curves.ber[-1] == pytest.approx(expected, abs=high - low)
    binomial = (expected * (1 - expected) / (200 * 900 * (3 - factor))) ** 0.5
    assert high - low == pytest.approx(2 * 1.96 * binomial, rel=0.15)


def test_no_errors_give_an_upper_bound_and_no_bits_an_error():
    curves = tb.simulate(
        {"a": tb.DelayAndSum()}, scene(doas=[], snr_db=30), trials=10, ber=True
    ).beamformers["a"]
    wilson = scipy.stats.binomtest(0, 10_000).proportion_ci(method="wilson")
    assert (curves.ber[-1], curves.ber_band[1][-1]) == (0, pytest.approx(wilson.high))
    with pytest.raises(ValueError, match="ber needs bits"):
        tb.simulate({"a": tb.Sg()}, scene(modulation="gaussian"), ber=True)
