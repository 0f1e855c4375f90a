"""`tb.beamform_wideband`, against sounds whose value at the origin is known."""

import io

import numpy as np
import pytest
import scipy.signal
import torch
from helpers import FORMERS, gaussian
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torchbeam as tb
from experiments.examples.make_talk import RING, arriving, talk

RATE = 16_000
X, VOICE = talk(seconds=3)


def error_db(output, wanted=VOICE):
    return 10 * np.log10(np.sum(abs(output - wanted) ** 2) / np.sum(abs(wanted) ** 2))


def hear(x=X, positions=RING, **options):
    return tb.beamform_wideband(x, RATE, positions, 180, **options)


def test_it_is_the_recipe_written_out():
    """With SciPy's frames, and a loop over the bins."""
    x = X[:16_384]
    frames = scipy.signal.ShortTimeFFT(scipy.signal.get_window("hann", 1024), 256, RATE)
    spectra = frames.stft(x.T, p0=-1, p1=63).transpose(1, 2, 0)
    apart, eye, sums, parts = (
        np.linalg.norm(RING[:, None] - RING, axis=-1),
        np.eye(6),
        np.zeros(2),
        [],
    )

    def mvdr(r, a):
        return np.linalg.solve(r, a) / np.vdot(a, np.linalg.solve(r, a))

    for f, z in zip(frames.f, spectra, strict=True):
        a, diffuse, p = (
            np.exp(-2j * np.pi * f * RING[:, 0] / 343),
            np.sinc(2 * f * apart / 343),
            (abs(z) ** 2).mean(1),
        )
        quiet = abs(z @ mvdr(diffuse + 0.03 * eye, a).conj()) ** 2 < 0.5 * p
        r = (z.T * quiet / (p + 1e-4 * p.cumsum() / np.arange(1, 65))) @ z.conj()
        parts.append((a, r * 6 / r.trace().real if quiet.any() else eye, z.T @ z.conj()))
        if 300 <= f <= 3500:
            sums += (
                (p - abs(z @ a.conj() / 6) ** 2).sum(),
                p.sum() * (1 - np.vdot(a, diffuse @ a).real / 36),
            )
    weights = hear(x, band_hz=(300, 3500)).weights
    for w, (a, r, c) in list(zip(weights, parts, strict=True))[1:]:
        d = mvdr(r + 0.01 * min(sums[0] / sums[1], 1) ** -3 * eye, a) - a / 6
        alpha = np.clip(-np.vdot(a / 6, c @ d).real / (np.vdot(d, c @ d).real + 1e-300), 0, 1)
        assert_allclose(w, a / 6 + alpha * d, atol=1e-7)


@pytest.mark.parametrize("rate", [8000, 16_000, 44_100])
@pytest.mark.parametrize("origin", [0, 30, -30])
def test_the_other_voice_goes_and_the_wanted_one_stays_as_the_origin_hears_it(rate, origin):
    x, wanted = talk(RING + [origin, 0, 0], rate, 3)
    ours, plain = (
        tb.beamform_wideband(x.astype("f4"), rate, RING + [origin, 0, 0], 180, beamformer=f).output
        for f in (None, tb.DelayAndSum())
    )
    inner = slice(rate // 8, -rate // 8)
    assert ours.shape == wanted.shape and ours.dtype == np.float32
    assert error_db(ours[inner], wanted[inner]) < min(
        -12, error_db(plain[inner], wanted[inner]) - 6
    )


def test_a_near_source_comes_into_focus():
    line, source = tb.Array.ula(8, 0.1).positions.numpy(), np.array([0, 0.5, 0])
    paths = np.linalg.norm(line - source, axis=1)
    x = arriving(VOICE, RATE, (0.5 - paths) / 343) * 0.5 / paths
    near, far = (tb.beamform_wideband(x, RATE, line, 90, distance_m=d).output for d in (0.5, None))
    assert error_db(near) < -30 and error_db(far) > -6


def test_a_complex_capture_with_its_centre_frequency():
    rng, positions, n = (
        np.random.default_rng(0),
        tb.Array.ula(8, 0.15).positions.numpy() + 40,
        20_000,
    )
    sent, frequencies = gaussian(rng, 2, n), 1e9 + np.fft.fftfreq(n, 1 / 3e8)
    spectra = np.fft.fft(sent) * (abs(frequencies - 1e9) < 1.2e8)
    leads = (
        positions[:, :2] @ np.array([[np.cos(a), np.sin(a)] for a in np.radians([60, 110])]).T / 3e8
    )
    x = np.fft.ifft(
        np.einsum(
            "s,sf,fms->fm", [1, 5], spectra, np.exp(2j * np.pi * frequencies[:, None, None] * leads)
        ),
        axis=0,
    )
    x += 0.03 * gaussian(rng, n, 8)
    output = tb.beamform_wideband(x, 3e8, positions, 60, speed=3e8, centre_hz=1e9).output
    assert error_db(output[500:-500], np.fft.ifft(spectra[0])[500:-500]) < -14


@pytest.mark.parametrize(
    "options", [{"causal": True}, {"beamformer": tb.SmRls()}], ids=["ours", "SmRls"]
)
@settings(max_examples=4)
@given(
    cuts=st.lists(st.integers(0, 9000), min_size=1, max_size=3).map(sorted),
    origin=st.sampled_from([0, 30, -30]),
)
def test_pieces_add_up_to_the_whole(options, cuts, origin):
    x, positions, state, outputs = X[:9000], RING + [origin, 0, 0], None, []
    for k, piece in enumerate(np.split(x, cuts)):
        heard, file = (
            hear(piece, positions, state=state, more=k < len(cuts), **options),
            io.BytesIO(),
        )
        torch.save(heard.state, file)
        state, outputs = (
            torch.load(io.BytesIO(file.getvalue()), weights_only=True),
            [*outputs, heard.output],
        )
    assert_allclose(np.concatenate(outputs), hear(x, positions, **options).output, atol=1e-9)


def test_without_more_each_piece_has_its_own_length_and_the_future_changes_no_past():
    first = hear(X[:20_000], causal=True)
    second, whole = hear(X[20_000:], causal=True, state=first.state), hear(causal=True).output
    assert_allclose(first.output[:-1024], whole[: 20_000 - 1024], atol=1e-12)
    assert_allclose(second.output, whole[20_000:], atol=1e-9)
    assert error_db(whole[RATE:], VOICE[RATE:]) < -10


def test_a_batch_of_tensors_is_each_alone():
    batch = torch.from_numpy(np.stack([X, 1e-6 * X[::-1], 0 * X]))
    output = hear(batch[None]).output[0]
    assert_allclose(output[1] * 1e6, hear(X[::-1]).output, atol=1e-9)
    assert not output[2].any()


@pytest.mark.parametrize(
    "name", ["Smi-variant", "JioSmSg-rate", "MswfSg", "Avf", "SelfCalibrating"]
)
def test_any_narrowband_beamformer_runs_in_each_bin(name):
    """A lone source passes unchanged, since each holds its gain."""
    positions = tb.Array.ula(8, 0.1).positions.numpy()
    sound = np.random.default_rng(0).standard_normal(300)
    x = np.repeat(sound[:, None], 8, 1)
    output = tb.beamform_wideband(x, 1000, positions, 90, beamformer=FORMERS[name]).output
    assert error_db(output, sound) < -25


@pytest.mark.parametrize(
    ("fault", "gain", "said"),
    [
        (lambda x: 0 * x[:, 2], 0, "dead"),
        (lambda x: -x[:, 2], -1, "inverted"),
        (lambda x: 0.1 * x[:, 2], 10, "20 dB weaker"),
        (lambda x: x[:, 5], 0, "identical"),
        (lambda x: np.random.default_rng(1).normal(0, 0.01, len(x)), 0, "only noise"),
    ],
)
def test_faulty_channels_are_found_first(fault, gain, said):
    x = X.copy()
    x[:, 2] = fault(X)
    with pytest.warns(UserWarning, match=f"channel . is {said}"):
        heard = hear(x)
    assert heard.gains[2] == pytest.approx(gain, rel=0.05) and error_db(heard.output) < -10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hear(X[:, :5]), r"samples, 6\]"),
        (lambda: hear(X[:, :1], RING[:1]), "at least two sensors"),
        (lambda: hear(X[:900]), "fewer than one frame"),
        (lambda: hear(X + 0j), "centre_hz"),
        (lambda: hear(X * np.nan), "finite"),
        (lambda: hear(more=True), "causal=True"),
        (lambda: hear(band_hz=(9000, 9900)), "band_hz"),
        (
            lambda: hear(causal=True, speed=340, state=hear(X[:9], causal=True).state),
            "other settings",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
