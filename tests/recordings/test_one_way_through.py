"""Keys and steps that meet: each pair gives what the two would give by hand."""

import numpy as np
import pytest
from helpers import gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torchbeam as tb
from experiments.examples.make_talk import talk
from torchbeam.formats.boards import BOARDS

LINE = tb.Array.ula(6)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def source_at(azimuth, n=4000, noise=0.05, seed=0):
    """The samples, and what was sent."""
    rng = np.random.default_rng(seed)
    sent = gaussian(rng, n)
    return np.outer(sent, LINE.steering(azimuth)) + noise * gaussian(rng, n, 6), sent


@settings(max_examples=10)
@given(st.lists(st.integers(0, 40), min_size=6, max_size=6), st.booleans())
def test_offsets_are_removed_before_the_samples_are_retimed_or_turned(delays, drifts):
    drift = 1e-3 * np.arange(6) * drifts
    x = source_at(70)[0] * np.exp(2j * np.pi * np.outer(np.arange(4000), drift))
    x = np.stack([np.roll(channel, lag) for channel, lag in zip(x.T, delays, strict=True)], 1)
    x += 5 * np.exp(2j * np.arange(6))
    keys = {"delays": delays, "drift": drift.tolist(), "repair": False}
    by_key = tb.listen(tb.load(x, LINE, remove_dc=True, **keys), 70)
    by_hand = tb.listen(tb.load(x - x.mean(0), LINE, **keys), 70)
    assert_allclose(by_key.output, by_hand.output, atol=1e-6)
    assert_allclose(by_key.summary["peaks_deg"], by_hand.summary["peaks_deg"], atol=1e-3)
    assert by_key.summary["peaks_deg"][0] == pytest.approx(70, abs=0.5)


@pytest.mark.parametrize(("carrier_hz", "is_offset"), [(0, True), (-120e3, False), (40e3, False)])
def test_a_carrier_that_tuning_moves_to_0_hz_is_no_offset(carrier_hz, is_offset):
    carrier = np.exp(2j * np.pi * carrier_hz / 1e6 * np.arange(30_000))
    x = np.outer(carrier, LINE.steering(50)) + 0.05 * gaussian(np.random.default_rng(0), 30_000, 6)
    tuned = tb.load(x, LINE, sample_rate=1e6).tune(offset_hz=carrier_hz, bandwidth_hz=20e3)
    found = tb.locate(tuned)
    assert_allclose(found.azimuth_deg, [50], atol=0.5)
    assert ("remove_dc" in str(found.warnings)) == is_offset


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize(("phase_errors", "verdict"), [(0.0, "kept"), (0.2, "cancelled")])
def test_the_verdict_is_what_happened_to_the_source(follow, phase_errors, verdict):
    x, sent = source_at(115, 12_000, noise=0.003)
    x *= np.exp(1j * np.random.default_rng(1).normal(0, phase_errors, 6))
    heard = tb.listen(tb.load(x, LINE), 115, follow=follow, beamformer=tb.Smi(1e-4, refresh=4096))
    gain = abs(np.vdot(sent, heard.output) / np.vdot(sent, sent))
    assert (gain > 0.5) == (verdict == "kept")
    assert heard.summary["look_source"] == verdict


@pytest.mark.parametrize(("scale", "gamma"), [(1, 1), (1e12, 1e9), (1e-12, 1e-10), (1e-12, 1e-15)])
def test_the_power_is_metered_where_single_precision_cannot_square_the_output(scale, gamma):
    x = (scale * source_at(70)[0]).astype(np.complex64)
    heard = tb.listen(tb.load(x, LINE), 100, gamma=gamma)
    plain = gamma * x.astype(complex) @ LINE.steering(100).numpy().conj()
    ratio = np.linalg.norm(heard.output.astype(complex)) / np.linalg.norm(plain)
    assert heard.output.dtype == np.complex64
    assert heard.summary["output_power_vs_delay_and_sum_db"] == pytest.approx(
        20 * np.log10(ratio), abs=1e-3
    )


@pytest.mark.parametrize("field", [{"forgetting": 0.9}, {"refresh": 7}])
def test_follow_names_a_setting_that_it_cannot_use(field):
    heard = tb.listen(tb.load(source_at(70)[0], LINE), 70, follow=True, beamformer=tb.Smi(**field))
    assert f"beamformer.{next(iter(field))} has no effect" in str(heard.warnings)


def test_a_few_channels_are_picked_from_more_than_there_are_snapshots():
    x = 0.05 * gaussian(np.random.default_rng(1), 300, 2500)
    x[:, 100:106] = source_at(70, 300)[0]
    channels = list(range(100, 106))
    assert "sensor_axis=1" in str(tb.load(x, LINE, channels=channels).warnings)
    found = tb.locate(tb.load(x, LINE, channels=channels, sensor_axis=1))
    assert_allclose(found.azimuth_deg, [70], atol=0.5)


def test_a_channel_beyond_the_shorter_axis_never_makes_time_the_sensors():
    with pytest.raises(ValueError, match="check channels, or .* name it with sensor_axis"):
        tb.load(source_at(70)[0], LINE, channels=[0, 1, 2, 3, 4, 50])


@pytest.mark.parametrize("has_spares", [True, False])
@pytest.mark.parametrize("is_raw", [True, False])
@pytest.mark.parametrize("preset", BOARDS)
def test_a_preset_takes_samples_from_memory_and_raw_files(preset, is_raw, has_spares, tmp_path):
    board = BOARDS[preset]
    positions = np.pad(board.positions_mm, ((0, 0), (0, 1))) / 1000
    microphones = talk(positions, seconds=1)[0].astype("<f4")
    x = microphones
    if has_spares:
        x = np.zeros((len(x), board.channels), "<f4")
        x[:, : board.first_microphone] = microphones.mean(1, keepdims=True)
        x[:, board.first_microphone :][:, : board.microphones] = microphones
    keys = {"preset": preset, "sample_rate": 16_000}
    if is_raw:
        x.tofile(x := tmp_path / "take.raw")
        keys["datatype"] = "rf32_le"
    expected = tb.locate(tb.load(microphones, positions_m=positions, sample_rate=16_000))
    assert_allclose(tb.locate(tb.load(x, **keys)).azimuth_deg, expected.azimuth_deg, atol=0.01)


def test_a_users_own_names_are_not_respelled_in_a_message(tmp_path):
    path = tmp_path / "read.channels=true look_elevation.npy"
    with pytest.raises(ValueError, match=path.name):
        tb.load(path, LINE)
