"""Near talkers, echoes, wide arrays and far origins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import torchbeam as tb
from experiments.examples.make_talk import RING, arriving, talk, voice
from experiments.scenes import healthy
from torchbeam.array import direction

RATE = 16_000
VOICES = [voice(pitch, 4 * RATE, RATE, seed) for seed, pitch in enumerate((115, 170, 230))]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def load(x, positions, rate=RATE):
    return tb.load(x, positions_m=positions, sample_rate=rate)


def in_the_open(positions, *sources):
    x = sum(
        arriving(sound, RATE, positions @ direction(*angles).numpy() / 343)
        for sound, *angles in sources
    )
    return x + 3e-4 * np.random.default_rng(0).standard_normal(x.shape)


def level_db(y, reference):
    return 10 * np.log10(np.var(np.diff(y)) / np.var(np.diff(reference)))


@pytest.mark.parametrize("seed", [0, 2, 11])
def test_a_near_talker_is_ranged_and_kept(seed):
    take = healthy.near_talker(seed, VOICES)
    capture = load(take.x, take.positions)
    found = tb.locate(capture)
    assert found.azimuth_deg[0] == pytest.approx(take.azimuths_deg[0], abs=1.5)
    assert found.range_m[0] == pytest.approx(take.range_m, rel=0.1)
    for follow in (False, True):
        heard = tb.listen(capture, found.look_deg[0], follow=follow)
        assert heard.summary["look_source"] == "kept"
        assert level_db(heard.output, take.x[:, len(take.positions) // 2]) > -6


def test_a_plane_wave_has_no_range():
    line = tb.Array.ula(12, 0.08).positions.numpy()
    assert np.isnan(tb.locate(load(in_the_open(line, (VOICES[0], 70, 0)), line)).range_m).all()


@pytest.mark.parametrize(
    "keys",
    [{"distance_m": 100}, {"beamformer": tb.Smi(1e-4, refresh=64)}],
    ids=["far", "smi"],
)
def test_a_talker_who_is_cancelled_is_told_of(keys, tmp_path):
    take = healthy.near_talker(0, VOICES)
    capture = load(take.x, take.positions)
    heard = tb.listen(capture, take.azimuths_deg[0], output=tmp_path / "beam.wav", **keys)
    assert level_db(heard.output, take.x[:, 7]) < -6
    assert heard.summary["look_source"] == "cancelled" and "dB down" in str(heard.warnings)


@pytest.mark.parametrize("keys", [{}, {"follow": True}, {"method": "voice"}])
@pytest.mark.parametrize("origin", [[3, 2, 1], [412_345, 5_612_345, 80]])
def test_nothing_depends_on_a_distant_origin(origin, keys):
    x = talk(seconds=3)[0]
    central, distant = (load(x, RING + shift) for shift in (0, origin))
    assert_allclose(
        tb.locate(distant).azimuth_deg % 360, tb.locate(central).azimuth_deg % 360, atol=0.3
    )
    expected = tb.listen(central, 70, **keys).output
    error = tb.listen(distant, 70, **keys).output - expected
    assert error.std() < 0.02 * expected.std()


@pytest.mark.parametrize(("delay", "size"), [(190, 1.0), (250, 1.3)])
def test_an_echo_from_the_ceiling_is_marked_and_never_first(delay, size):
    hiss = np.abs(VOICES[0]) * np.random.default_rng(1).standard_normal(4 * RATE)
    x = in_the_open(RING, (hiss, -100, 5), (size * np.roll(hiss, delay), -100, 60))
    found = tb.locate(load(x, RING))
    assert found.elevation_deg[0] < 30 < found.elevation_deg[1]
    direct, *echoes = found.notes
    assert not direct and set(echoes) == {f"echo of peak 1, {delay / 16:.2g} ms later"}


def test_a_talker_above_another_is_no_echo():
    x = in_the_open(RING, (VOICES[0], -100, 5), (VOICES[1], -100, 60))
    assert tb.locate(load(x, RING)).notes == ["", ""]


@pytest.mark.parametrize("sources", [1, 2, 4])
def test_sound_can_be_told_the_number_of_sources(sources):
    x = talk(seconds=3)[0] + 0.01 * np.random.default_rng(0).standard_normal((3 * RATE, 6))
    found = tb.locate(load(x, RING), sources=sources)
    assert ["may be" in note for note in found.notes] == [k > 1 for k in range(sources)]
    assert all(min(abs(azimuth % 360 - [70, 180])) < 3 for azimuth in found.azimuth_deg[:2])


def test_a_wide_pair_finds_three_talkers_in_a_room():
    pair = np.array([[-0.5, 0, 0], [0.5, 0, 0]])
    azimuths = np.array([55.0, 90, 120])
    x = healthy.in_a_room(pair, azimuths, np.full(3, 1.5), VOICES, np.random.default_rng(0))
    assert_allclose(np.sort(tb.locate(load(x, pair), sources=3).azimuth_deg), azimuths, atol=3)


@pytest.mark.parametrize("order", [[1, 0, 3, 2, 5, 4], [0, 1, 4, 3, 2, 5]])
def test_swapped_channels_are_named(order):
    line = tb.Array.ula(6, 0.03).positions.numpy()
    x = healthy.in_a_room(line, np.array([50.0]), np.array([1.2]), VOICES, np.random.default_rng(1))
    said = str(tb.locate(load(x[:, order], line)).warnings)
    assert f"channels={order}".replace(" ", "") in said


def test_an_array_that_is_kilometres_wide_can_be_tracked():
    rng = np.random.default_rng(3)
    positions = rng.uniform(-1000, 1000, (9, 3)) * [1, 1, 0]
    rumble = np.convolve(rng.standard_normal(16_000), np.hanning(12), "same")
    x = arriving(rumble, 40, positions @ direction(-130, 0).numpy() / 343)
    found = tb.track(load(x + 0.1 * rng.standard_normal(x.shape), positions, 40))
    assert_allclose(found.azimuth_deg, [[-130] * len(found.snapshots)], atol=1)
