import numpy as np
import pytest

import torchbeam as tb
from experiments.examples.make_talk import RING, talk
from experiments.scenes import rooms
from torchbeam.wideband import voice

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def load(x, rate=16_000):
    return tb.load(x, positions_m=RING, sample_rate=rate)


def from_ahead(signal, rate=16_000):
    leads = np.outer(np.fft.rfftfreq(len(signal), 1 / rate), RING[:, 0]) / 343
    return np.fft.irfft(np.fft.rfft(signal)[:, None] * np.exp(2j * np.pi * leads), axis=0)


@pytest.mark.parametrize(("rate", "distance"), [(8000, None), (16_000, 1.5), (48_000, None)])
def test_each_beats_two_passes_in_a_room(public_data, rate, distance):
    sounds = rooms.voices(public_data / "audio/speech", rate, 4)
    take, alone = (
        rooms.in_room(sounds, rate, 0.3, azimuths, RING) for azimuths in ((60, 150), (60,))
    )
    capture, aim = load(take.x, rate), {"look": 60, "distance_m": distance}
    wet = tb.listen(load(alone.x, rate), beamformer=tb.DelayAndSum(), **aim).output
    usual = tb.listen(capture, **aim).output
    for method, clean in (("voice", wet), ("dry_voice", take.reference)):
        ours = tb.listen(capture, method=method, **aim).output
        assert rooms.si_sdr(ours, clean) > rooms.si_sdr(usual, clean) + 1


def test_blocks_leave_no_seam(monkeypatch):
    monkeypatch.setattr(voice, "MOST_SECONDS", 2)
    tone = np.sin(2 * np.pi * 700 * np.arange(64_000) / 16_000)
    x = from_ahead(tone) + 1e-3 * np.random.default_rng(0).standard_normal((64_000, 6))
    y = tb.listen(load(x), 0, method="voice").output
    # A step would break the recursion that every sinusoid of this frequency obeys.
    clicks = np.convolve(y, [1, -2 * np.cos(2 * np.pi * 700 / 16_000), 1])
    assert y.std() > 0.4 and np.abs(clicks[4000:-4000]).max() < 0.005
    assert "steady tone" in str(tb.listen(load(x), 0, method="dry_voice").warnings)


@pytest.mark.parametrize("method", ["voice", "dry_voice"])
def test_silence_stays_silent_and_a_short_clip_is_refused(monkeypatch, method):
    monkeypatch.setattr(voice, "MOST_SECONDS", 2)
    x = talk(seconds=2)[0]
    heard = tb.listen(load(np.vstack([x, 0 * x, 0 * x])), 60, method=method)
    assert heard.output[:32_000].any() and not heard.output[40_000:].any()
    assert "steady tone" not in str(heard.warnings)
    with pytest.raises(ValueError, match="learns from at least"):
        tb.listen(load(x[:4000]), 60, method=method)
