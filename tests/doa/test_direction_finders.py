"""Each direction finder alone, against a closed form, a plain transcription or a peer."""

import numpy as np
import pytest
import torch
from helpers import gaussian, steering
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import torchbeam as tb
from torchbeam.doa.capon import capon_scan
from torchbeam.doa.esprit import esprit
from torchbeam.doa.gcc import gcc_phat, peak_lags
from torchbeam.doa.iaa import iaa
from torchbeam.doa.mdl import count_sources
from torchbeam.doa.music import music, noise_leak
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.rap_music import rap_music
from torchbeam.doa.spatial_smoothing import smoothed

M = 8
LINE = tb.Array.ula(M)
AXES = PrincipalAxes.of(LINE.positions.numpy())
SCENES = st.lists(st.sampled_from(range(20, 161, 7)), min_size=1, max_size=4, unique=True)


def waves(azimuths):
    return np.stack([steering(azimuth) for azimuth in azimuths], 1)


def exact_covariance(azimuths, noise=0.01):
    return waves(azimuths) @ waves(azimuths).conj().T + noise * np.eye(M)


def sample_covariance(azimuths, snapshots, rng, noise=0.1):
    x = waves(azimuths) @ gaussian(rng, len(azimuths), snapshots)
    x += noise**0.5 * gaussian(rng, M, snapshots)
    return x @ x.conj().T / snapshots


def signal_subspace(covariance, sources):
    return np.linalg.eigh(covariance)[1][:, -sources:]


def esprit_azimuths(covariance, sources):
    """The line runs from its first sensor toward −x."""
    return np.sort(np.degrees(np.arccos(-esprit(signal_subspace(covariance, sources), 0.5))))


def azimuths_of(directions):
    return np.sort([AXES.angles_deg(u)[0] for u in directions])


@given(SCENES)
def test_the_subspace_methods_are_exact_on_an_exact_covariance(azimuths):
    covariance = exact_covariance(azimuths)
    count = len(azimuths)
    by_music = music(LINE, np.linalg.eigh(covariance)[1], count)
    by_rap_music = rap_music(AXES, covariance[None], np.array([count]))
    assert_allclose(esprit_azimuths(covariance, count), sorted(azimuths), atol=1e-6)
    assert_allclose(azimuths_of(by_music), sorted(azimuths), atol=1e-3)
    assert_allclose(azimuths_of(by_rap_music.u), sorted(azimuths), atol=0.02)
    assert_allclose(by_rap_music.power, 1, rtol=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_esprit_is_the_papers_total_least_squares(seed):
    """Roy and Kailath's steps, by a singular value decomposition."""
    covariance = sample_covariance([50, 62, 130], 60, np.random.default_rng(seed))
    signal = signal_subspace(covariance, 3)
    v = np.linalg.svd(np.hstack([signal[:-1], signal[1:]]))[2].conj().T
    phases = np.angle(np.linalg.eigvals(-v[:3, 3:] @ np.linalg.inv(v[3:, 3:])))
    assert_allclose(np.sort(esprit(signal, 0.5)), np.sort(phases / np.pi), atol=1e-9)


def test_esprit_and_music_come_near_the_cramer_rao_bound():
    """For one source the bound on the phase step's variance is 6(1 + 1/s)/(n·s·(m² − 1))."""
    rng = np.random.default_rng(0)
    snapshots = 200
    array_snr = 10
    bound = 6 * (1 + 1 / array_snr) / (snapshots * array_snr * (M**2 - 1))
    covariances = [sample_covariance([70], snapshots, rng) for _ in range(150)]
    by_esprit = [esprit_azimuths(covariance, 1) for covariance in covariances]
    by_music = [azimuths_of(music(LINE, np.linalg.eigh(c)[1], 1)) for c in covariances]

    def over_bound(azimuths):
        errors = np.pi * (np.cos(np.radians(azimuths)) - np.cos(np.radians(70)))
        return np.mean(errors**2) / bound

    assert 0.75 < over_bound(by_music) < 1.3
    # Rao and Hari, 1989: ESPRIT's variance is m(m + 1)/(6(m − 1)) times MUSIC's.
    assert over_bound(by_esprit) == pytest.approx(M * (M + 1) / (6 * (M - 1)), rel=0.3)


def test_musics_spectrum_is_that_of_pyroomacoustics():
    peer = pytest.importorskip("pyroomacoustics")
    rng = np.random.default_rng(1)
    x = waves([50, 110]) @ gaussian(rng, 2, 100) + 0.2 * gaussian(rng, M, 100)
    spectra = np.zeros((M, 3, 100), complex)
    spectra[:, 1] = x
    angles = np.radians(np.arange(5.0, 176))
    # At a speed of 1 and a rate of 4, bin 1 of 4 has a wavelength of 1.
    finder = peer.doa.MUSIC(LINE.positions.numpy().T[:2], 4, 4, c=1, num_src=2, azimuth=angles)
    finder.locate_sources(spectra, freq_bins=[1])
    u = np.cos(angles)[:, None] * AXES.basis[:, 0]
    leak = noise_leak(AXES, np.linalg.eigh(x @ x.conj().T)[1], 2, u)
    assert_allclose(1 / (M * leak), finder.grid.values, rtol=1e-6)


@given(st.integers(0, 10_000))
def test_mdl_is_the_formula_of_wax_and_kailath(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(10, 300))
    azimuths = rng.uniform(10, 170, rng.integers(1, 5))
    values = np.linalg.eigvalsh(sample_covariance(azimuths, n, rng, rng.uniform(0.05, 2)))

    def length(k):
        noise = values[: M - k]
        geometric_over_arithmetic = noise.prod() ** (1 / (M - k)) / noise.mean()
        return -n * (M - k) * np.log(geometric_over_arithmetic) + k * (2 * M - k) * np.log(n) / 2

    assert count_sources(values[None], n)[0] == min(range(M), key=length)


def test_smoothing_tells_a_source_from_its_echo():
    wave = steering(60) + 0.7j * steering(100)
    covariance = np.outer(wave, wave.conj()) + 0.01 * np.eye(M)
    assert count_sources(np.linalg.eigvalsh(covariance)[None], 1000) == [1]
    assert count_sources(np.linalg.eigvalsh(smoothed(covariance, 3))[None], 1000) == [2]
    assert_allclose(esprit_azimuths(smoothed(covariance, 3), 2), [60, 100], atol=1e-6)


def test_capons_peak_has_the_power_of_its_source_and_the_noise():
    scan = capon_scan(LINE, torch.from_numpy(exact_covariance([65.43], noise=0.1)), 10_000)
    (peak,) = scan.peaks
    assert np.degrees(np.arccos(peak.pointing[0])) == pytest.approx(65.43, abs=1e-3)
    assert peak.power_db == pytest.approx(10 * np.log10(1.1), abs=1e-4)


def test_iaa_gives_the_powers_of_a_source_and_its_echo():
    wave = steering(60) + 0.5 * steering(110)
    covariance = np.outer(wave, wave.conj()) + 1e-6 * np.eye(M)
    grid = torch.from_numpy(waves(range(0, 180, 2)).T)
    powers = iaa(torch.from_numpy(covariance), grid)[0]
    assert_allclose(powers[[30, 55]], [1, 0.25], rtol=0.02)


@given(st.lists(st.integers(-100, 100), min_size=1, max_size=4), st.booleans())
def test_gcc_phat_finds_whole_delays_in_coloured_sound(delays, is_real):
    sound = np.convolve(gaussian(np.random.default_rng(0), 4096), [1, 0.9, 0.5], "same")
    x = np.stack([np.roll(sound.real if is_real else sound, delay) for delay in [0, *delays]])
    found = gcc_phat(torch.from_numpy(x))
    assert found.lags[found.correlation.argmax(1)].tolist() == [0, *delays]


@given(st.floats(-20, 20), st.sampled_from([-1, 1]))
def test_a_fraction_of_a_sample_is_found_with_its_polarity(delay, polarity):
    bins = torch.arange(1, 100)
    cross_spectrum = polarity * torch.exp(-2j * torch.pi * bins.double() * delay / 256)
    (lag,), (height,) = peak_lags(cross_spectrum[:, None], bins, 256)
    assert lag == pytest.approx(delay, abs=0.01)
    assert height == pytest.approx(polarity * len(bins), rel=0.03)
