"""Narrowband sources at aliases, in pauses and in crowds, and healthy files that look odd."""

import numpy as np
import pytest
from helpers import gaussian
from numpy.testing import assert_allclose
from recording_formats import pairs

import torchbeam as tb
from experiments.scenes import healthy
from experiments.studies import false_alarms

N = 30_000
TIME = np.arange(N) / N
LINE = tb.Array.ula(4)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def in_band(centre, width, seed=0):
    spectrum = gaussian(np.random.default_rng(seed), N)
    signal = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(N) - centre) < width / 2))
    return signal / signal.std()


def received(array, *sources, noise=0.02):
    x = noise * gaussian(np.random.default_rng(9), N, array.sensors)
    return x + sum(signal[:, None] * array.steering(path).numpy() for signal, path in sources)


def match(output, sent):
    return abs(np.corrcoef(output, sent)[0, 1])


CALLS = {
    "by frequency": lambda capture: tb.locate(capture, by_frequency=True),
    "music": lambda capture: tb.locate(capture, method="music"),
    "track": tb.track,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("spacing", "azimuth"), [(0.5, 176), (0.5, 3), (0.8, 35), (1.0, 140)])
def test_a_source_is_listed_once_at_an_alias_and_the_other_is_named(call, spacing, azimuth):
    array = tb.Array.ula(5, spacing)
    found = CALLS[call](tb.load(received(array, (in_band(0.1, 0.3), azimuth), noise=0.1), array))
    turns = spacing * (np.cos(np.radians(found.azimuth_deg)) - np.cos(np.radians(azimuth)))
    assert len(turns) == 1
    assert np.nanmax(np.abs(turns - turns.round())) < 0.01
    assert "or its alias at" in found.summary["peaks_notes"][0]


def test_follow_takes_either_alias():
    array = tb.Array.ula(5, 0.8)
    sent = in_band(0, 1)
    capture = tb.load(received(array, (sent, 30 + 10 * TIME)), array)
    alias = np.degrees(np.arccos(np.cos(np.radians(30)) - 1 / 0.8))
    for look in (30, alias):
        assert match(tb.listen(capture, look, follow=True).output, sent) > 0.99


@pytest.mark.parametrize("angles", ["azimuth", "broadside"])
@pytest.mark.parametrize("facing", [[1, 0, 0], [-1, 0, 0], [0, 1, 0]])
def test_what_locate_gives_can_be_passed_to_listen(angles, facing):
    array = tb.Array(np.outer(np.arange(6) / 2, facing))
    sent = in_band(0, 1)
    capture = tb.load(
        received(array, (sent, 130), (0.5 * in_band(0, 1, 1), 170)), array, angles=angles
    )
    assert match(tb.listen(capture, tb.locate(capture).look_deg[0]).output, sent) > 0.98


@pytest.mark.parametrize("origin", [0, 4000])
def test_follow_finds_its_source_after_a_pause_wherever_the_origin_is(origin):
    array = tb.Array.ula(8)
    sent = in_band(0, 1) * ((TIME < 0.2) | (TIME > 0.7))
    x = received(array, (sent, 120 - 50 * TIME))
    heard = tb.listen(tb.load(x, tb.Array(array.positions + origin)), 120, follow=True)
    assert not heard.warnings
    assert match(heard.output[-1000:], sent[-1000:]) > 0.9


def test_follow_says_when_it_has_lost_its_source():
    x = received(LINE, (in_band(0, 1), np.where(TIME < 0.5, 50, 120)))
    (said,) = tb.listen(tb.load(x, LINE), 50, follow=True).warnings
    assert "lost its source after snapshot 14" in said and "starts at 120" in said


@pytest.mark.parametrize("sensors", [4, 6, 8])
def test_a_mover_that_slows_toward_endfire_is_not_repaired_as_drift(sensors):
    array = tb.Array.ula(sensors)
    path = 60 - 59 * np.minimum(2 * TIME, 1)
    found = tb.track(tb.load(received(array, (in_band(0, 1), path)), array))
    assert not found.warnings
    assert np.nanmedian(found.azimuth_deg[0, 100:]) < 4


@pytest.mark.parametrize("azimuth", [100, 108])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_weak_neighbour_is_no_sideband(azimuth, side):
    weak = 0.1 * in_band(0.04 * side, 0.015, 1)
    x = received(LINE, (in_band(0, 0.025), 100), (weak, azimuth), noise=0.005)
    found = tb.locate(tb.load(x, LINE), by_frequency=True)
    assert_allclose(found.azimuth_deg, [100, azimuth], atol=0.5)
    assert_allclose(found.offset_hz, [0, 0.04 * side], atol=0.002)


@pytest.mark.parametrize("signal", [healthy.packets, healthy.chirps, healthy.symbols])
@pytest.mark.parametrize("seed", range(3))
def test_one_transmitter_and_its_echo_are_no_crowd(signal, seed):
    sent = signal(N, np.random.default_rng(seed))
    capture = tb.load(received(LINE, (sent, 60), (0.4 * np.roll(sent, 3), 125)), LINE)
    assert len(tb.locate(capture, by_frequency=True).azimuth_deg) <= 4
    assert "emitters" not in str(tb.locate(capture).warnings)


@pytest.mark.parametrize("method", ["music", "esprit"])
def test_the_surplus_of_too_many_sources_is_marked(method):
    array = tb.Array.ula(6)
    capture = tb.load(received(array, (in_band(0, 1), 70), (in_band(0, 1, 1), 110)), array)
    found = tb.locate(capture, method=method, sources=5)
    assert_allclose(np.sort(found.azimuth_deg[:2]), [70, 110], atol=0.3)
    assert ["may be noise" in note for note in found.notes] == [
        k > 1 for k in range(len(found.notes))
    ]
    assert not tb.locate(capture, method=method, sources=2).warnings


def test_music_gives_its_best_fit_of_a_signal_with_echoes():
    array = tb.Array.ula(8)
    sent = in_band(0, 1)
    capture = tb.load(received(array, (sent, 60), (0.8 * sent, 120)), array, repair=False)
    found = tb.locate(capture, method="music", sources=1)
    assert_allclose(found.azimuth_deg, [60], atol=3)
    assert found.notes == ["fits no plane wave well"]


@pytest.mark.parametrize("kind", healthy.RADIO)
def test_healthy_files_that_repeat_or_move_get_no_warning(kind):
    assert not any(false_alarms.warnings_of(kind, range(10, 22), []))


@pytest.mark.parametrize("part", ["i2", "i4"])
@pytest.mark.parametrize(("saved", "told", "right"), [(">", "le", "be"), ("<", "be", "le")])
def test_a_wrong_byte_order_is_named_and_not_called_clipping(tmp_path, part, saved, told, right):
    pairs(5000 * received(LINE, (in_band(0, 1), 70)), saved + part).tofile(tmp_path / "take.bin")
    bits = 8 * int(part[1])
    capture = tb.load(tmp_path / "take.bin", LINE, datatype=f"ci{bits}_{told}")
    said = str(tb.locate(capture).warnings)
    assert f"ci{bits}_{right}" in said and "clipped" not in said
