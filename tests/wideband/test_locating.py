"""The wideband locator and its repairs, on sounds made here."""

import numpy as np
import pytest
import scipy.signal

import torchbeam as tb
from experiments.examples.make_talk import arriving, voice
from experiments.scenes import sound_scenes
from experiments.studies import locating
from torchbeam.array import direction

RATE, N = 16_000, 24_000
T = np.arange(N) / RATE
RING = tb.Array.circular(5, 0.05).positions.numpy()
BIG_RING = tb.Array.circular(12, 0.1).positions.numpy()
HISS = np.random.default_rng(7).standard_normal((3, N))
VOICES = [voice(pitch, N, RATE, seed) for seed, pitch in enumerate((120, 205))]
SOUNDS = {
    "voice": VOICES[1],
    "tone": 0.1 * np.sin(2 * np.pi * 1300 * T) * (T > 0.2),
    "clap": HISS[0] * np.exp(-np.abs(T - 0.7) / 0.008) * (T > 0.7),
    "hiss": 0.02 * HISS[1],
}


def heard(positions, *sources, rate=RATE, speed=343, noise=1e-3):
    """Each source is its sound, an azimuth and perhaps an elevation."""
    x = sum(arriving(s, rate, positions @ direction(*at).numpy() / speed) for s, *at in sources)
    return x + noise * np.random.default_rng(0).standard_normal(x.shape)


def located(x, positions, rate=RATE, **keys):
    return tb.locate(tb.load(x, positions_m=positions, sample_rate=rate, **keys))


def assert_found(found, *azimuths, within=3):
    assert sorted(found.azimuth_deg) == pytest.approx(sorted(azimuths), abs=within)


@pytest.mark.parametrize("kind", SOUNDS)
@pytest.mark.parametrize("positions", [RING, tb.Array.ula(6, 0.06).positions.numpy()])
def test_any_kind_of_sound_beside_a_talker_and_nothing_else(kind, positions):
    assert_found(
        located(heard(positions, (VOICES[0], 50), (SOUNDS[kind], 125)), positions), 50, 125
    )


def test_a_steady_source_beneath_a_louder_one():
    x = heard(BIG_RING, (HISS[0], 20), (0.2 * HISS[1], -110))
    found = located(x, BIG_RING)
    assert found.azimuth_deg == pytest.approx([20, -110], abs=2)
    assert found.power_db[1] == pytest.approx(-14, abs=3)


def test_50_ms_on_128_sensors_near_the_axis():
    positions = np.random.default_rng(0).uniform(-0.3, 0.3, (128, 3)) * [1, 1, 0]
    found = located(
        heard(positions, (HISS[0], -70, 85), rate=48_000, noise=0.3)[:2400], positions, 48_000
    )
    assert (*found.azimuth_deg, *found.elevation_deg) == pytest.approx((-70, 85), abs=1)


def test_sound_far_above_the_arrays_own_band():
    positions = np.array([[0, 0, 0], [0.04, 0.01, 0], [0.01, 0.07, 0], [-0.05, 0.02, 0]])
    chirps = scipy.signal.chirp(np.arange(N) % 2400, 0.3, 2400, 0.43) * (np.arange(N) % 4800 < 2400)
    assert_found(located(heard(positions, (chirps, -20, 30), rate=96_000), positions, 96_000), -20)


def test_a_solid_array_tells_above_from_below_and_a_wall_names_the_mirror_image():
    solid = np.random.default_rng(1).uniform(-0.06, 0.06, (8, 3))
    found = located(heard(solid, (VOICES[0], 140, -35)), solid)
    assert (*found.azimuth_deg, *found.elevation_deg) == pytest.approx((140, -35), abs=2)
    wall = BIG_RING[:, [0, 2, 1]]
    found = located(heard(wall, (VOICES[0], -50, 20)), wall)
    assert_found(found, 50)
    assert "mirror image at -50" in found.notes[0]


def test_what_reaches_all_sensors_at_once_gets_no_azimuth():
    with pytest.warns(UserWarning, match="overhead .* or electrical"):
        assert_found(located(heard(RING, (VOICES[0], 50)) + SOUNDS["hiss"][:, None] / 2, RING), 50)


def test_a_long_healthy_line_is_left_alone():
    line = tb.Array.ula(36, 3).positions.numpy()
    ships = scipy.signal.sosfilt(
        scipy.signal.butter(6, [0.2, 0.5], "band", output="sos"), HISS[:2, :6000]
    )
    x = heard(line, (ships[0], 45), (ships[1], 100), rate=1000, speed=1500, noise=0.3)
    assert_found(located(x, line, 1000, speed=1500), 45, 100, within=1)
    assert (tb.beamform_wideband(x, 1000, line, 45, speed=1500).gains == 1).all()


@pytest.mark.parametrize("positions", [RING, BIG_RING])
@pytest.mark.parametrize(("channels", "lag"), [([1], 5), ([3, 4], 2), ([2], 700)])
def test_late_channels_are_named_and_mended(positions, channels, lag):
    clean = heard(positions, (VOICES[0], 50), (VOICES[1], 170))
    x, delays = clean.copy(), lag * np.isin(range(len(positions)), channels)
    x[:, channels] = np.roll(x[:, channels], lag, 0)
    with pytest.warns(UserWarning, match=f"{lag} samples late"):
        found, output = located(x, positions), tb.beamform_wideband(x, RATE, positions, 50).output
    assert found.summary["delays"] == {"0": delays.tolist()}
    assert_found(found, 50, 170)
    assert_found(located(x, positions, delays=delays), 50, 170)
    expected = tb.beamform_wideband(clean, RATE, positions, 50).output
    assert np.corrcoef(output[: -2 * 700], expected[: -2 * 700])[0, 1] > 0.99


def test_one_of_two_is_inverted_unless_repairs_are_off():
    pair = np.array([[0.04, 0, 0], [-0.04, 0, 0]])
    x = heard(pair, (VOICES[0], 110)) * [1, -1]
    with pytest.warns(UserWarning, match="channel 1 is inverted"):
        assert_found(located(x, pair), 110)
    assert not located(x, pair, repair=False).summary["repaired_channels_db"]


@pytest.mark.filterwarnings("ignore:.*(same instant|no plane wave)")
@pytest.mark.parametrize(
    ("positions", "order", "said"),
    [
        (100 * RING, range(5), "far shorter .* x \\(cm\\)"),
        (RING[[0, 1, 2, 3, 3]], range(5), r"sensors \[3, 4\] are given one position"),
        (BIG_RING, np.arange(12).reshape(2, 6).T.ravel(), r"channels=\[0,2,4,6,8,10,1,3"),
    ],
)
def test_a_wrong_description_is_named_by_the_function_too(positions, order, said):
    x = heard(RING if len(order) == 5 else BIG_RING, (VOICES[0][:8000], 50, 10))[:, order]
    for call in (
        located,
        lambda *given: tb.beamform_wideband(np.tile(x, (4, 1)), RATE, positions, 50),
    ):
        with pytest.warns(UserWarning, match=said):
            call(x, positions)


def test_a_focus_far_from_the_array_is_named():
    with pytest.warns(UserWarning, match="distance_m counts from the origin"):
        tb.beamform_wideband(heard(RING, (VOICES[0], 50)), RATE, RING + [4, 3, 1], 50, distance_m=1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_healthy_scenes_and_noise_alone():
    scenes = [
        sound_scenes.scene(seed, [], None if seed % 3 else 0) for seed in range(20_000, 20_018)
    ]
    results = [located(scene.x, scene.positions) for scene in scenes]
    counts = [
        locating.matched(found.azimuth_deg, np.degrees(np.arctan2(*scene.pointing.T[1::-1])))
        for scene, found in zip(scenes, results, strict=True)
    ]
    hits, invented = np.sum(counts, 0)
    assert hits >= 0.75 * sum(len(scene.kinds) for scene in scenes) and invented <= 2
    assert not any(found.warnings for found in results)


def test_the_respeaker_recordings(public_data):
    assert next(locating.respeaker(public_data / "audio", 0, 0))[1] == "24, 0, 0"
