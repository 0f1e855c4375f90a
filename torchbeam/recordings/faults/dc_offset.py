"""A constant on the channels, which looks like a source at 0 Hz. remove_dc repairs it."""

from dataclasses import replace
from typing import NamedTuple

import torch

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.doa.capon import noise_floor_db
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.findings import Scan, steering_of
from torchbeam.recordings.survey import Survey
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy
from torchbeam.spectrum import capon_power

# The mean's power over that of what varies in its direction. Chance leaves m/snapshots.
_ABOVE_CHANCE = 8
_HARMFUL = 0.3
_GUARD = 1e-9  # of the mean power, against rounding


class Offset(NamedTuple):
    strength: float
    constant_peaks: list[int]  # those that lose half their height without the mean


def detect(array: Array, survey: Survey, calibration: Calibration, scan: Scan) -> Offset | None:
    m = array.sensors
    if not survey.snapshots or survey.snapshots < 4 * m:
        return None
    whole = calibration.covariance(survey.covariance)
    centred = calibration.covariance(survey.centred)
    guard = _GUARD * tensors.mean_diagonal(whole) * tensors.identity_like(whole)
    strength = float(torch.linalg.solve(centred + guard, whole - centred).trace().real)
    if strength < _ABOVE_CHANCE * m / survey.snapshots:
        return None
    if not scan.peaks:
        return Offset(strength, [])
    steering = steering_of(array, scan.peaks)
    floor = 10 ** (noise_floor_db(scan.maps["capon_db"]) / 10)
    with_mean = capon_power(torch.linalg.cholesky_ex(whole + guard)[0], steering) - floor
    without_mean = capon_power(torch.linalg.cholesky_ex(centred + guard)[0], steering) - floor
    return Offset(strength, (without_mean < with_mean / 2).nonzero().view(-1).tolist())


def marked(scan: Scan, offset: Offset) -> Scan:
    peaks = [
        replace(peak, is_constant=k in offset.constant_peaks) for k, peak in enumerate(scan.peaks)
    ]
    return replace(scan, peaks=peaks)


def tell(offset: Offset, scan: Scan, angles: Angles) -> None:
    removal = Remedy.to_set("remove_dc", True)
    if places := [angles.name(scan.peaks[k].azimuth_deg) for k in offset.constant_peaks]:
        notices.warn(
            f"the peak at {' and '.join(places)} is constant in time, and may be a DC offset and "
            f"no source; {removal} takes it out",
            removal,
        )
    elif offset.strength > _HARMFUL:
        notices.warn(
            f"the channels have a constant part, which may be a DC offset; {removal} takes it out",
            removal,
        )
