"""Reasons not to trust a scan. Each is a warning that names the cause and what to try."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import Array, aperture
from torchbeam.formats.recording import Recording
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.findings import Scan
from torchbeam.recordings.narrowband.scan import MOST_COARSENESS, typical_spacing
from torchbeam.recordings.survey import Survey
from torchbeam.settings import notices
from torchbeam.spectrum import capon_power

# Across the aperture, the band's edges may drift apart by this share of a cycle.
_MOST_SMEAR = 0.2
_SNAPSHOTS_FOR_BAND = 4096
_SNAPSHOTS_FOR_IMAGES, _IMAGE_DB, _MIRRORED = 200, 10.0, 0.25


def doubt_spacing(array: Array, in_wavelengths: bool) -> None:
    if (spacing := typical_spacing(array)) > 0.505:
        unit = "; for lengths in metres, give array.frequency_hz" * in_wavelengths
        notices.warn(
            f"the sensors are {spacing:.3g} wavelengths apart, more than half, so peaks may be "
            f"aliases{unit}"
        )


def doubt_peaks(array: Array, covariance: Tensor, scan: Scan, angles: Angles) -> None:
    if scan.coarseness > MOST_COARSENESS:
        notices.warn(
            f"the scan's grid is too coarse for an array that spans {aperture(array):.0f} "
            "wavelengths, so it misses sources; check the unit of the positions, or scan a compact "
            "part of the array with channels=[...]. look works in any direction"
        )
        return
    for peak in scan.peaks:
        if peak.alias_of is not None:
            pair = (angles.name(p.azimuth_deg) for p in (scan.peaks[peak.alias_of], peak))
            notices.warn(
                f"the peaks at {' and '.join(pair)} are aliases: one source, in either direction"
            )
    values = torch.linalg.eigvalsh(covariance)
    strongest, floor = float(values[-1]), float(values[len(values) // 4])
    best_wave = 10 ** (scan.maps["delay_and_sum_db"].max() / 10)
    best_peak = max((10 ** (peak.power_db / 10) for peak in scan.peaks), default=0.0)
    if strongest > 10 * max(floor, best_peak) and best_wave < 0.9 * strongest:
        notices.warn(
            "the strongest arrival is not one plane wave, so the peaks may be false or missing. An "
            "echo does that, and so do uncalibrated channels (see gains), wrong array.positions, "
            "channels in another order (see channels) and a wrong read.layout; "
            "beamformer=self_calibrating copes with the first two"
        )


def mark_constant(
    array: Array, found: Survey, calibration: Calibration, scan: Scan, angles: Angles
) -> Scan:
    """Mark the peaks that the mean alone makes, and warn of an offset that matters."""
    m, snapshots = array.sensors, found.snapshots
    if not snapshots or snapshots < 4 * m or calibration.offsets.any():
        return scan
    whole, centred = (calibration.covariance(r) for r in (found.covariance, found.centred))
    guard = 1e-9 * tensors.mean_diagonal(whole) * tensors.identity_like(whole)
    share = float(torch.linalg.solve(centred + guard, whole - centred).trace().real)
    if share < 8 * m / snapshots:  # Chance leaves m/snapshots.
        return scan
    peaks = scan.peaks
    if peaks:
        steering = array.steering([p.azimuth_deg for p in peaks], [p.elevation_deg for p in peaks])
        floor = 10 ** (np.quantile(scan.maps["capon_db"], 0.25) / 10)
        factors = (torch.linalg.cholesky_ex(r + guard)[0] for r in (whole, centred))
        before, after = (capon_power(factor, steering) - floor for factor in factors)
        peaks = [
            replace(p, is_constant=bool(c)) for p, c in zip(peaks, after < before / 2, strict=True)
        ]
    if marked := [angles.name(peak.azimuth_deg) for peak in peaks if peak.is_constant]:
        notices.warn(
            f"the peak at {' and '.join(marked)} is constant in time, and may be a DC offset and "
            "no source; remove_dc=true takes it out"
        )
    elif share > 0.3:
        notices.warn(
            "the channels have a constant part, which may be a DC offset; remove_dc=true takes it "
            "out"
        )
    return replace(scan, peaks=peaks)


def without_images(array: Array, covariance: Tensor, x: Tensor, scan: Scan, angles: Angles) -> Scan:
    """Unequal I and Q add a signal's conjugate, which seems to come from elsewhere."""
    if len(scan.peaks) < 2 or x.shape[1] < _SNAPSHOTS_FOR_IMAGES:
        return scan
    steering = array.steering(
        [p.azimuth_deg for p in scan.peaks], [p.elevation_deg for p in scan.peaks]
    )
    weights = torch.linalg.solve(tensors.loaded(covariance, 1e-6), steering.T).T
    y = weights.conj() @ (x - x.mean(1, keepdim=True)).to(weights)
    y = y / tensors.norm(y).unsqueeze(-1)
    mirrored, kept = (y @ y.T).abs() - (y @ y.mH).abs(), list[int]()
    for k, peak in enumerate(scan.peaks):
        stronger = (j for j in kept if scan.peaks[j].power_db > peak.power_db + _IMAGE_DB)
        if (j := next((j for j in stronger if mirrored[k, j] > _MIRRORED), None)) is None:
            kept.append(k)
            continue
        notices.warn(
            f"the peak at {scan.place(peak, angles)} is the I/Q image of the one at "
            f"{scan.place(scan.peaks[j], angles)}, and is not listed; balance_iq=true takes it out"
        )
    places = {old: new for new, old in enumerate(kept)}
    peaks = [
        replace(p, alias_of=places.get(-1 if p.alias_of is None else p.alias_of))
        for p in scan.peaks
    ]
    return replace(scan, peaks=[peaks[k] for k in kept])


def doubt_band(
    recording: Recording, calibration: Calibration, array: Array, frequency_hz: float | None
) -> None:
    rate = recording.facts.sample_rate
    if not (rate and frequency_hz) or aperture(array) * rate / frequency_hz < _MOST_SMEAR:
        return
    if recording.table.is_covariance:
        width = rate
    else:
        x = calibration.samples(recording.read(*next(recording.spans(_SNAPSHOTS_FOR_BAND))))
        power = (np.abs(np.fft.fft(x.astype(complex) * np.hanning(x.shape[1] + 2)[1:-1])) ** 2).sum(
            0
        )
        # The share of the band that holds nine tenths of the power, wherever it lies.
        width = rate * np.mean(np.cumsum(np.sort(power)) > 0.1 * power.sum())
    if aperture(array) * width / frequency_hz > _MOST_SMEAR:
        notices.warn(
            f"a band of {width:.3g} Hz at {frequency_hz:.3g} Hz is too wide for a narrowband model "
            "of this array, so peaks smear and nulls fill in; set wideband=true, or filter it first"
        )
