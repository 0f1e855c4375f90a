"""Time delays by generalized cross-correlation (GCC), with the phase transform (PHAT).

Knapp and Carter, IEEE Trans. ASSP 24(4), 1976.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

_OVERSAMPLING = 4  # of the correlation, so that a parabola fits its peak


class GccPhat(NamedTuple):
    """Of each channel with the first. Both run in the order of `lags`, or of an FFT's bins."""

    cross_spectra: Tensor  # [m, n], of size 1
    correlation: Tensor  # [m, n]: its size
    lags: Tensor  # [n]: by how many samples the channel is late


def gcc_phat(x: Tensor) -> GccPhat:
    """x is [m, n], real or complex, and is taken as one Hann-windowed frame."""
    n = x.shape[1]
    size = x.abs().amax()
    scaled = (x - x.mean(1, keepdim=True)) / size.clamp_min(torch.finfo(size.dtype).tiny)
    phases = torch.fft.fft(scaled.to(torch.complex64) * torch.hann_window(n)).sgn()
    cross_spectra = phases * phases[0].conj()
    lags = torch.fft.fftfreq(n, 1 / n).round().long()
    return GccPhat(cross_spectra, torch.fft.ifft(cross_spectra).abs(), lags)


def peak_lags(cross_spectra: Tensor, bins: Tensor, frame: int) -> tuple[np.ndarray, np.ndarray]:
    """The lag of the highest correlation of either sign, in samples, and that correlation.

    `cross_spectra` [bins, n] are of real signals, at these `bins` of an FFT of `frame` samples.
    """
    size = _OVERSAMPLING * frame
    spectra = torch.zeros(cross_spectra.shape[1], size // 2 + 1, dtype=cross_spectra.dtype)
    spectra[:, bins] = cross_spectra.T
    correlation = torch.fft.irfft(spectra).numpy() * size / 2
    rows = np.arange(len(correlation))
    highest = np.abs(correlation).argmax(1)
    before, top, after = (correlation[rows, (highest + step) % size] for step in (-1, 0, 1))
    bend = before - 2 * top + after
    vertex = highest + (before - after) / (2 * np.where(bend, bend, 1))
    return ((vertex + size / 2) % size - size / 2) / _OVERSAMPLING, top
