"""Wrapping and aliases, and the tracker on made-up detections."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torchbeam as tb
from torchbeam.doa.directions import Aliases, degrees_apart
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.tracking import Detection, track_sources
from torchbeam.doa.wideband.ranging import leads_m


def aliases_of(array):
    return Aliases.of(PrincipalAxes.of(array.positions.numpy()))


@given(st.floats(-720, 720), st.floats(-720, 720))
def test_degrees_apart_is_the_angle_between_two_arrows(first, second):
    turn = np.exp(1j * np.radians(first - second))
    assert degrees_apart(first, second) == pytest.approx(abs(np.angle(turn, deg=True)), abs=1e-6)


@given(st.integers(2, 20), st.sampled_from([0.3, 0.5, 0.7, 1.0, 2.6]))
def test_a_line_has_an_alias_at_each_multiple_of_its_reciprocal_spacing(sensors, spacing):
    expected = [k / spacing for k in range(-6, 7) if abs(k / spacing) <= 2.2]
    assert_allclose(np.sort(aliases_of(tb.Array.ula(sensors, spacing)).shifts[:, 0]), expected)


def test_a_sparse_grid_has_a_grid_of_aliases_and_a_ring_none():
    grid = tb.Array(2 * tb.Array.rectangular(3, 3).positions)
    lengths = np.linalg.norm(aliases_of(grid).shifts, axis=1)
    assert_allclose(lengths, [0, *[1] * 4, *[2**0.5] * 4, *[2] * 4], atol=1e-9)
    assert len(aliases_of(tb.Array.circular(7, 0.6)).shifts) == 1


def test_the_mean_of_a_lines_two_ends_is_an_end():
    u = aliases_of(tb.Array.ula(4)).mean(np.array([[0.97], [-0.99], [0.99]]), np.ones(3))
    assert_allclose(u, [0.99])


def tracked(path, is_on, gate=0.1):
    rng = np.random.default_rng(0)
    seen = [
        [Detection(u + 0.002 * rng.standard_normal(len(u)), 1.0)] if on else []
        for u, on in zip(path, is_on, strict=True)
    ]
    return track_sources(seen, gate, Aliases.none(path.shape[1]))[0]


STEPS = np.arange(200)


@pytest.mark.parametrize("pace", [0, 0.002, -0.004])
@pytest.mark.parametrize(
    "is_on", [STEPS % 10 == 0, STEPS % 25 < 2, (STEPS < 40) | (STEPS > 150)], ids=range(3)
)
def test_a_track_survives_pulses_and_pauses(pace, is_on):
    if pace and is_on.mean() < 0.2:
        pace /= 4  # Before its pace is known, a pulse must be found where the last one was.
    path = 0.3 + pace * STEPS[:, None]
    (track,) = tracked(path, is_on)
    assert_allclose(track[is_on], path[is_on], atol=0.01)


@pytest.mark.parametrize("degrees_a_step", [5, 10, 15])
def test_a_track_goes_round_a_ring(degrees_a_step):
    turns = np.radians(degrees_a_step * STEPS[:60])
    path = np.column_stack([np.cos(turns), np.sin(turns)])
    (track,) = tracked(path, [True] * 60, gate=0.3)
    assert_allclose(track, path, atol=0.1)


def test_two_sources_that_take_turns_stay_two():
    path = np.where(STEPS < 100, 0.3, 0.45)[:, None]
    assert len(tracked(path, (STEPS < 40) | (STEPS > 150))) == 2


@given(st.floats(0, 180), st.floats(0.7, 50))
def test_a_near_sources_leads_are_differences_of_distances(azimuth, range_m):
    positions = tb.Array.ula(6, 0.2).positions.numpy()
    axes = PrincipalAxes.of(positions)
    turn = np.radians(azimuth)
    source = positions.mean(0) + range_m * np.array([np.cos(turn), np.sin(turn), 0])
    found = leads_m(axes, axes.direction(azimuth, 0), np.array(1 / range_m))
    assert_allclose(found, range_m - np.linalg.norm(source - positions, axis=1), atol=1e-9)
