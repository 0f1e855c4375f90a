"""Reasons not to trust a narrowband scan, which lie in the array or the scene and in no channel."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import Array, aperture
from torchbeam.doa.capon import MOST_COARSENESS
from torchbeam.recordings.findings import Scan
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy, key, setting

_HALF_A_WAVELENGTH = 0.505  # with room for rounded positions
# The strongest arrival is no plane wave if it is this far above the noise and every peak, and the
# best beam gets less than this share of it.
_UNEXPLAINED = 10
_ONE_WAVE = 0.9
_MOST_SMEAR = 0.2  # of a cycle: how far the band's edges may drift apart across the aperture
_SNAPSHOTS_FOR_BAND = 4096
_POWER_IN_BAND = 0.9


def doubt_spacing(array: Array, lacks_unit: bool) -> None:
    """The median distance to a nearest neighbour decides aliasing."""
    distances = torch.cdist(array.positions, array.positions).fill_diagonal_(torch.inf)
    spacing = float(distances.amin(-1).median())
    if spacing > _HALF_A_WAVELENGTH:
        unit = f"; for lengths in metres, give {key('array.frequency_hz')}" if lacks_unit else ""
        notices.warn(
            f"the sensors are {spacing:.3g} wavelengths apart, more than half, so peaks may be "
            f"aliases{unit}"
        )


def _is_no_plane_wave(covariance: Tensor, scan: Scan) -> bool:
    eigenvalues = torch.linalg.eigvalsh(covariance)
    strongest = float(eigenvalues[-1])
    noise = float(eigenvalues[len(eigenvalues) // 4])
    best_beam = 10 ** (scan.maps["delay_and_sum_db"].max() / 10)
    best_peak = max((10 ** (peak.power_db / 10) for peak in scan.peaks), default=0.0)
    return strongest > _UNEXPLAINED * max(noise, best_peak) and best_beam < _ONE_WAVE * strongest


def doubt_peaks(array: Array, covariance: Tensor, scan: Scan, angles: Angles) -> None:
    if scan.coarseness > MOST_COARSENESS:
        notices.warn(
            f"the scan's grid is too coarse for an array that spans {aperture(array):.0f} "
            "wavelengths, so it misses sources; check the unit of the positions, or scan a "
            "compact part of the array with channels=[...]. look works in any direction"
        )
        return
    for peak in scan.peaks:
        if peak.alias_of is not None:
            first = angles.name(scan.peaks[peak.alias_of].azimuth_deg)
            notices.warn(
                f"the peaks at {first} and {angles.name(peak.azimuth_deg)} are aliases: one "
                "source, in either direction"
            )
    if _is_no_plane_wave(covariance, scan):
        notices.warn(
            "the strongest arrival is not one plane wave, so the peaks may be false or missing. "
            "An echo does that, and so do uncalibrated channels (see gains), wrong "
            f"{key('array.positions')}, channels in another order (see channels) and a wrong "
            f"{key('read.layout')}; {setting('beamformer', 'self_calibrating')} copes with the "
            "first two"
        )


def _occupied_share(x: Tensor) -> float:
    """The share of the band that holds most of the power of x [m, n], wherever it lies."""
    window = np.hanning(x.shape[1] + 2)[1:-1]
    power = (np.abs(np.fft.fft(x.numpy().astype(complex) * window)) ** 2).sum(0)
    return float(np.mean(np.cumsum(np.sort(power)) > (1 - _POWER_IN_BAND) * power.sum()))


def doubt_band(
    array: Array, sample_rate: float, carrier_hz: float, read: Callable[[int, int], Tensor] | None
) -> None:
    """Without samples to `read`, the whole band is taken to be in use."""
    cycles_a_hertz = aperture(array) / carrier_hz
    if cycles_a_hertz * sample_rate < _MOST_SMEAR:
        return
    width_hz = sample_rate * (_occupied_share(read(0, _SNAPSHOTS_FOR_BAND)) if read else 1)
    if cycles_a_hertz * width_hz > _MOST_SMEAR:
        wideband = Remedy.to_set("wideband", True)
        # A wideband run takes samples, and refuses a covariance.
        advice = f"set {wideband}, or filter it first" if read else "filter the samples first"
        notices.warn(
            f"a band of {width_hz:.3g} Hz at {carrier_hz:.3g} Hz is too wide for a narrowband "
            f"model of this array, so peaks smear and nulls fill in; {advice}",
            *([wideband] if read else []),
        )
