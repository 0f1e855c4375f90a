"""Narrowband channels that are out of step, and peaks that are no source."""

import warnings

import numpy as np
import pytest
from helpers import gaussian, steering

import torchbeam as tb
from experiments.studies import locating

M, N = 5, 12_000
LINE, RNG = tb.Array.ula(M), np.random.default_rng(0)
SENT = gaussian(RNG, N, 2)
X = 20 * SENT @ [steering(75, M), 0.5 * steering(130, M)] + gaussian(RNG, N, M)


def assert_mended(x, said, **keys):
    capture = tb.load(x, LINE, **keys)
    with pytest.warns(UserWarning, match=said):
        assert tb.locate(capture).azimuth_deg == pytest.approx([75, 130], abs=0.5)
    assert abs(np.corrcoef(tb.listen(capture, 75).output, SENT[:, 0])[0, 1]) > 0.95


@pytest.mark.parametrize(
    ("channels", "lag", "start"), [([0], 1, 0), ([3], 60, 0), ([1, 2], 9, 7000)]
)
def test_a_late_or_slipping_channel(channels, lag, start):
    x = X.copy()
    x[start:, channels] = np.roll(X, lag, 0)[start:, channels]
    when = r"from snapshot (699\d|700\d) on, " * bool(start)
    assert_mended(x, f"^{when}channels? .* {lag} samples late.*delays=")


@pytest.mark.parametrize("turns", [0.6, -5, 60])
@pytest.mark.parametrize("conjugate", [False, True])
def test_a_drifting_channel(turns, conjugate):
    x = X.copy()
    x[:, 1] *= np.exp(2j * np.pi * turns * np.arange(N) / N)
    assert_mended(x.conj() if conjugate else x, r"channels \[1\] drift", conjugate=conjugate)


def test_an_image_is_named_and_its_key_removes_it():
    x = np.outer(SENT[:, 0], 300 * steering(75, M))
    x = x + 0.04 * x.conj() + gaussian(np.random.default_rng(1), N, M)
    with pytest.warns(UserWarning, match="105.0 deg is the I/Q image .* balance_iq=True"):
        assert tb.locate(tb.load(x, LINE)).azimuth_deg == pytest.approx([75], abs=0.1)
    with warnings.catch_warnings(action="ignore"):
        before, after = (tb.locate(tb.load(x, LINE, balance_iq=b)) for b in (False, True))
    levels = [
        found._report.arrays["spectrum.npz"]["capon_db"][0, 1050] for found in (before, after)
    ]
    assert levels[1] < levels[0] - 10


def test_a_source_at_the_mirror_direction_is_no_image():
    x = SENT @ [300 * steering(75, M), 10 * steering(105, M)] + gaussian(
        np.random.default_rng(1), N, M
    )
    assert tb.locate(tb.load(x, LINE)).azimuth_deg == pytest.approx([75, 105], abs=0.2)


def test_a_healthy_antenna_that_is_a_little_weaker_stays():
    x = 20 * np.outer(SENT[:, 0], steering(75, M)) * [1, 1, 1, 0.63, 1] + gaussian(RNG, N, M)
    found = tb.locate(tb.load(x, LINE))
    assert not found.summary["dropped_channels"] and found.azimuth_deg[0] == pytest.approx(
        75, abs=0.3
    )


@pytest.mark.parametrize("azimuth", [0, 3, 178])
def test_a_source_at_the_end_of_the_range_is_kept(azimuth):
    line = tb.Array.ula(M, 0.4)
    x = 10 * np.outer(SENT[:, 0], line.steering(float(azimuth))) + gaussian(
        np.random.default_rng(2), N, M
    )
    assert tb.locate(tb.load(x, line)).azimuth_deg == pytest.approx([azimuth], abs=4)


def test_random_healthy_scenes_draw_no_repair_and_no_false_peak():
    for seed in range(20_000, 20_040):
        x, array, azimuths = locating.radio_scene(seed)
        assert not locating.matched(tb.locate(tb.load(x, array)).azimuth_deg, azimuths)[1]
