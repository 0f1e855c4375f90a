"""Emitters by frequency, tuning, close sources and movers."""

import warnings

import numpy as np
import pytest
from helpers import assert_refused

import torchbeam as tb

LINE, RING = tb.Array.ula(5), tb.Array.circular(5, 0.4)


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def heard(array, signals, azimuths, rng):
    """An azimuth may be one for each snapshot."""
    x = sum(s[:, None] * array.steering(a).numpy() for s, a in zip(signals, azimuths, strict=True))
    return x * array.sensors**0.5 + noise(rng, *x.shape)


def narrow(rng, n, offset, width):
    s = np.fft.ifft(noise(rng, n) * (np.abs(np.fft.fftfreq(n)) < width / 2))
    return s / s.std() * np.exp(2j * np.pi * offset * np.arange(n))


def match(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize("array", [LINE, RING])
@pytest.mark.parametrize("seed", range(2))
def test_eight_emitters_on_five_antennas(array, seed):
    rng, n, offsets = np.random.default_rng(seed), 1 << 16, np.linspace(-0.4, 0.4, 8)
    azimuths, sizes = rng.permutation(np.linspace(25, 155, 8)), np.geomspace(0.5, 5, 8)
    signals = [size * narrow(rng, n, f, 0.012) for f, size in zip(offsets, sizes, strict=True)]
    capture = tb.load(heard(array, signals, azimuths, rng), array, sample_rate=1e6)
    found = tb.locate(capture, by_frequency=True)
    np.testing.assert_allclose(found.azimuth_deg[::-1], azimuths, atol=2)
    np.testing.assert_allclose(found.offset_hz[::-1], offsets * 1e6, atol=1000)
    np.testing.assert_allclose(found.bandwidth_hz, 12e3, rtol=0.2)
    np.testing.assert_allclose(found.power_db[::-1], 10 * np.log10(5 * sizes**2), atol=0.7)
    tuned = capture.tune(offsets[0] * 1e6, 12e3)
    sent = signals[0] * np.exp(-2j * np.pi * offsets[0] * np.arange(n))
    factor = round(1e6 / tuned.sample_rate)
    assert match(tb.listen(tuned, azimuths[0]).output, sent[::factor]) > 0.97


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("away", [0.0, 0.4, 0.63, -0.7, 3.0])
def test_tuning_keeps_phase_and_time_and_rejects_neighbours(away):
    n, width = 40_000, 0.02
    x = (
        np.exp(2j * np.pi * (0.2 + away * width) * np.arange(n))[:, None]
        * LINE.steering(70).numpy()
    )
    tuned = tb.load(x, LINE, repair=False).tune(0.2, width)
    wanted = (x * np.exp(-2j * np.pi * 0.2 * np.arange(n))[:, None])[::40] * (abs(away) < 0.5)
    assert np.abs(tuned.recording.read(50, 950).T - wanted[50:950]).max() < 1e-3 * np.abs(x).max()


@pytest.mark.parametrize("method", ["music", "esprit"])
def test_sources_four_degrees_apart_and_an_echo(method):
    rng, array = np.random.default_rng(0), tb.Array.ula(10)
    x = heard(array, noise(rng, 2, 2000), [88, 92], rng)
    assert len(tb.locate(tb.load(x, array)).azimuth_deg) == 1
    found = tb.locate(tb.load(x, array), method=method)
    np.testing.assert_allclose(sorted(found.azimuth_deg), [88, 92], atol=0.5)
    x = heard(array, [s := noise(rng, 2000), 0.8j * s], [60, 85], rng)
    found = tb.locate(tb.load(x, array), method=method, smoothing=3)
    np.testing.assert_allclose(found.azimuth_deg, [60, 85], atol=0.5)


def test_music_equals_pyroomacoustics():
    pra, rng = pytest.importorskip("pyroomacoustics"), np.random.default_rng(1)
    array, grid = tb.Array.ula(8), np.arange(60, 110, 0.01)
    x, spectra = heard(array, noise(rng, 2, 300), [80, 88], rng), np.zeros((8, 3, 300), complex)
    spectra[:, 1] = x.T
    positions = array.positions.numpy().T[:2]
    peer = pra.doa.MUSIC(positions, 4, 4, c=1, num_src=2, azimuth=np.radians(grid))
    peer.locate_sources(spectra, freq_bins=[1])
    ours = tb.locate(tb.load(x, array), method="music").azimuth_deg
    np.testing.assert_allclose(sorted(ours), sorted(np.degrees(peer.azimuth_recon)), atol=0.02)


@pytest.mark.parametrize("array", [tb.Array.ula(8), tb.Array.circular(8, 0.6)])
def test_a_mover_is_warned_of_tracked_and_followed(array):
    rng, n = np.random.default_rng(2), 40_000
    path, signals = np.linspace(50, 110, n), [2 * noise(rng, n), 10 * noise(rng, n)]
    capture = tb.load(heard(array, signals, [path, 145], rng), array)
    with pytest.warns(UserWarning) as said:
        tb.locate(capture)
    assert any("tb.track" in str(warning.message) for warning in said)
    tracks = tb.track(capture)
    assert len(tracks.azimuth_deg) == 2
    assert np.mean(np.abs(tracks.azimuth_deg[1] - path[tracks.snapshots]) < 1.5) > 0.9
    assert match(tb.listen(capture, 50, follow=True).output, signals[0]) > 0.95


def test_tracks_cross_start_and_stop():
    rng, n, array = np.random.default_rng(3), 40_000, tb.Array.ula(8)
    paths, times = [np.linspace(60, 120, n), np.linspace(120, 60, n), np.full(n, 30)], np.arange(n)
    signals = noise(rng, 3, n) * [[3], [2], [1]]
    signals[2] *= (times > 10_000) & (times < 20_000)
    tracks = tb.track(tb.load(heard(array, signals, paths, rng), array))
    errors = np.abs(tracks.azimuth_deg - np.array(paths)[:, tracks.snapshots])
    assert (errors[:2] < 1.5).mean() > 0.85 and np.nanmax(errors[2]) < 1.5
    assert np.isfinite(errors[2]).mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_noise_gives_nothing_and_sources_at_rest_no_warning(seed):
    rng, array = (
        np.random.default_rng(seed),
        [tb.Array.ula(2), LINE, RING, tb.Array.ula(16)][seed % 4],
    )
    capture = tb.load(noise(rng, 20_000, array.sensors), array)
    assert not tb.locate(capture, by_frequency=True).offset_hz.size
    assert not tb.locate(capture, method="music").azimuth_deg.size
    assert not tb.track(capture).azimuth_deg.size
    x = heard(array, [10 ** rng.uniform(-1, 1) * noise(rng, 20_000)], [rng.uniform(30, 150)], rng)
    assert not tb.locate(tb.load(x, array)).warnings


def test_the_public_cases(public_data):
    warnings.simplefilter("ignore")
    folder, array = public_data / "cases", tb.Array.ula(4)
    crowded = tb.load(folder / "radio/crowded.npy", array)
    assert "by_frequency=True" in str(tb.locate(crowded).warnings)
    found = tb.locate(crowded, by_frequency=True)
    azimuths = found.azimuth_deg[found.offset_hz.argsort()]
    np.testing.assert_allclose(azimuths, [155, 25, 80, 60, 105, 130], atol=2)
    radio = tb.load(folder / "radio/moving.npy", array)
    sound = tb.load(folder / "sound/moving.wav", positions_m=folder / "sound/ring4.csv")
    for capture, ends, tolerance in ((radio, (50, 90), 1.5), (sound, (30, 150), 6)):
        assert "tb.track" in str(tb.locate(capture).warnings)
        tracks = tb.track(capture)
        (azimuths,) = tracks.azimuth_deg
        truth = np.interp(tracks.snapshots, [0, capture.snapshots], ends)
        assert np.nanmax(np.abs(azimuths - truth)) < tolerance
        assert np.isfinite(azimuths).mean() > 0.75  # The talker pauses.
        assert np.isfinite(tb.listen(capture, ends[0], follow=True).output).all()


@pytest.mark.usefixtures("no_drawing")
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("tune.offset_hz=0.1", "give both"),
        ("tune.offset_hz=85e3 tune.bandwidth_hz=12e3", "give read.sample_rate"),
        ("locate=music sources=5", "below the 5 sensors"),
        ("locate=esprit array.geometry=circular", "evenly spaced"),
        ("locate=music track=true", "use one"),
        ("track=true track_step=3", "set track_step from 10 to 500"),
        ("follow=true look=60", "no source that starts near"),
        ("output=-", "goes with input=-"),
        ("input=- look=60 remove_dc=true", "remove_dc needs the whole recording"),
    ],
)
def test_bad_settings(apply, keys, message):
    x = noise(np.random.default_rng(0), 4000, 5)
    assert_refused(apply(x, "array.sensors=5", *keys.split()), message)
