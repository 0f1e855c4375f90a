"""Each wideband algorithm alone, against SciPy, a plain transcription or a known answer."""

import numpy as np
import pytest
import scipy.signal
import torch
from helpers import gaussian
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from torchbeam.wideband import cacgmm, stft, wiener, wpe
from torchbeam.wideband.down_conversion import DownConverter


def test_the_stft_is_scipys():
    x = np.random.default_rng(0).standard_normal((3, 1000))
    window = scipy.signal.get_window("hann", 64)
    peer = scipy.signal.stft(x, 1, window, 64, 48, boundary=None, padded=False)[2] * window.sum()
    ours = stft.stft(torch.from_numpy(x)[None], 64, 16)[0]
    assert_allclose(ours, peer.transpose(1, 2, 0), atol=1e-10)


@given(st.lists(st.integers(1, 200), min_size=1, max_size=6), st.booleans())
def test_overlap_add_undoes_the_stft_however_the_signal_is_cut(lengths, is_real):
    lengths = [*lengths, 64]
    x = torch.from_numpy(gaussian(np.random.default_rng(0), 1, 1, sum(lengths)))
    x = x.real if is_real else x
    analysis = stft.StreamingStft(32)
    tail = x.new_zeros(1, 24)
    pieces = []
    for piece in x.split(lengths, -1):
        if (spectra := analysis.push(piece)) is not None:
            samples, tail = stft.overlap_add(spectra[..., 0], tail)
            pieces.append(samples[0])
    back = torch.cat(pieces)[24:]
    assert len(back) > sum(lengths) - 32
    assert_allclose(back, x[0, 0, : len(back)], atol=1e-12)


def reverberant(rng, frames=600, m=3):
    """One bin: frames of changing loudness, and each frame's echo in the two after it."""
    dry = gaussian(rng, frames, m) * rng.uniform(0.1, 2, (frames, 1))
    echoes = 0.25 * gaussian(rng, 2, m, m)
    wet = dry.copy()
    for t in range(2, frames):
        wet[t] += wet[t - 1] @ echoes[0] + wet[t - 2] @ echoes[1]
    return dry, wet


def test_wpe_is_iterated_weighted_least_squares():
    wet = reverberant(np.random.default_rng(0))[1]
    now = wet[2:]
    earlier = np.hstack([wet[1:-1], wet[:-2]])
    dry = now
    for _ in range(2):
        sizes = np.sqrt((np.abs(dry) ** 2).mean(1, keepdims=True))
        expected = np.linalg.lstsq(earlier / sizes, now / sizes, rcond=None)[0]
        dry = now - earlier @ expected
    found = wpe.prediction_filter(torch.from_numpy(earlier)[None], torch.from_numpy(now)[None])
    assert_allclose(found[0], expected, atol=2e-3)  # The difference is our loading.


def test_wpe_takes_the_echoes_out():
    dry, wet = reverberant(np.random.default_rng(1))
    found = wpe.Wpe().dereverberate(torch.from_numpy(wet)[None], learns=True)[0].numpy()
    assert np.linalg.norm(found - dry) < 0.2 * np.linalg.norm(wet - dry)


def two_talkers(rng, bins=12, frames=400, m=4):
    """They take turns. Gives the spectra, each one's steering vectors, and when the first talks."""
    first, second = np.exp(2j * np.pi * rng.random((2, bins, 1, m)))
    talks = rng.random(frames) < 0.5
    x = gaussian(rng, bins, frames, 1) * np.where(talks[:, None], first, second)
    return x + 0.03 * gaussian(rng, bins, frames, m), first[:, 0], second[:, 0], talks


def test_the_mixture_model_finds_who_talks_from_a_rough_direction():
    rng = np.random.default_rng(0)
    x, first, _, talks = two_talkers(rng)
    rough = torch.from_numpy(first * np.exp(0.2j * rng.standard_normal(first.shape)))
    white = torch.eye(4, dtype=torch.complex128).expand(12, 4, 4)
    start = rough[:, :, None] * rough[:, None].conj() + 0.1 * white
    mask = cacgmm.talker_mask(torch.from_numpy(x), start, white, torch.ones(12, dtype=torch.bool))
    assert ((mask.numpy() > 0.5) == talks).mean() > 0.99


def test_the_wiener_filter_is_the_least_squares_fit_to_the_masked_beam():
    x, first, _, talks = two_talkers(np.random.default_rng(1), bins=1)
    mask = talks[None].astype(float)
    found = wiener.wiener_filter(*map(torch.from_numpy, (x, mask, first / 4)))[0].numpy()
    wanted = mask[0] * (x[0] @ first[0].conj() / 4)
    assert_allclose(found.conj(), np.linalg.lstsq(x[0], wanted, rcond=None)[0], atol=1e-3)


@given(st.floats(-0.3, 0.3), st.floats(0.02, 0.3), st.floats(-0.5, 0.5), st.floats(0.63, 1.5))
def test_down_conversion_keeps_a_tone_within_and_stops_one_beyond(offset, width, within, beyond):
    converter = DownConverter(offset, width)
    times = np.arange(*converter.input_span(10, 60))
    tones = np.exp(2j * np.pi * np.outer(offset + width * np.array([within, beyond]), times))
    kept, stopped = converter.convert(tones, 10, 60)
    output_times = converter.decimation * np.arange(10, 60)
    assert_allclose(kept, np.exp(2j * np.pi * width * within * output_times), atol=1e-3)
    assert np.abs(stopped).max() == pytest.approx(0, abs=10 ** (-65 / 20))
