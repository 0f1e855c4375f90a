"""Whether the output holds what the user pointed at.

A low output can mean that interference was nulled, but also that the wanted source was.
"""

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import Array, direction
from torchbeam.doa.capon import MOST_COARSENESS
from torchbeam.doa.iaa import iaa
from torchbeam.recordings.findings import Peak, Scan, Verdict, steering_of
from torchbeam.settings import notices
from torchbeam.settings.messages import setting
from torchbeam.wideband.model import Look

# |aᴴb|² for a direction within the half-power beam, and for one at its top.
_IN_BEAM = 0.5
_TOP_OF_BEAM = 0.9
_CANCELLED = 0.25  # the power gain toward a source that has lost 6 dB
_ABOVE_NOISE = 4  # times the noise that its beam passes, for an arrival to be a source
# What moves with a true source is its echoes. More power than this is a stronger source's leak.
_MOST_ECHO = 20.0
_MOST_ENTRIES = 1 << 18  # of the grid's steering vectors, so that IAA takes a moment only


def _coarse_steering(array: Array, scan: Scan) -> Tensor:
    elevations = np.zeros(1) if scan.elevations_deg is None else scan.elevations_deg
    surplus = scan.maps["capon_db"].size * array.sensors / _MOST_ENTRIES
    stride = int(np.ceil(surplus if len(elevations) == 1 else surplus**0.5))
    angles_deg = np.meshgrid(scan.azimuths_deg[::stride], elevations[::stride])
    return array.steering(*angles_deg).flatten(0, 1)


def _signature_near(aimed: Tensor, grid: Tensor, covariance: Tensor) -> Tensor | None:
    """How the signal that arrives near `aimed` shows on the sensors, with its echoes."""
    covariance = tensors.loaded(covariance, 1e-9)
    grid = torch.cat([grid, aimed[None]])
    powers, weights = iaa(covariance, grid)
    is_near = tensors.squared(grid @ aimed.conj()) > _TOP_OF_BEAM
    best = torch.where(is_near, powers, 0).argmax()
    signature = covariance @ weights[best] / powers[best]
    noise_power = torch.linalg.eigvalsh(covariance)[len(covariance) // 4]
    stands_out = powers[best] > _ABOVE_NOISE * noise_power * tensors.norm(weights[best]) ** 2
    return signature if stands_out and tensors.norm(signature) ** 2 < _MOST_ECHO else None


def _power_gain(weights: Tensor, signature: Tensor) -> float:
    return float(tensors.squared(tensors.inner(weights, signature)))


def _peak_in_beam(array: Array, scan: Scan, steering: Tensor) -> Peak | None:
    if not scan.peaks:
        return None
    overlaps = tensors.squared(steering_of(array, scan.peaks) @ steering.conj())
    return scan.peaks[int(overlaps.argmax())] if overlaps.max() > _IN_BEAM else None


def judge(
    array: Array, covariance: Tensor, scan: Scan, look: Look, weights: Tensor, angles: Angles
) -> Verdict:
    """Warns, unless a source near `look` gets through. The `weights` are meant to pass it as 1."""
    if scan.coarseness > MOST_COARSENESS:
        return "unknown"
    weights = weights.to(torch.complex128)
    steering = array.steering(look.azimuth_deg, look.elevation_deg)
    peak = _peak_in_beam(array, scan, steering)
    aimed = steering_of(array, [peak])[0] if peak else steering
    signature = _signature_near(aimed, _coarse_steering(array, scan), covariance)
    is_passed = signature is not None and _power_gain(weights, signature) >= _CANCELLED
    calibrating = setting("beamformer", "self_calibrating")
    if peak and not is_passed and _power_gain(weights, aimed) < _CANCELLED:
        notices.warn(
            f"the beamformer has cancelled the source at {scan.place(peak, angles)}, the nearest "
            f"to look; if that is the one you want, point look at it, or try {calibrating}"
        )
        return "cancelled"
    if signature is not None and not is_passed:
        notices.warn(
            "the beamformer has cancelled the source near look, as an echo or uncalibrated "
            f"channels make it do; {calibrating} keeps it, and so does delay_and_sum"
        )
        return "cancelled"
    if peak or is_passed:
        return "kept"
    pointing = direction(angles.folded(look.azimuth_deg), look.elevation_deg)

    def closeness(other: Peak) -> float:
        return float(pointing @ direction(other.azimuth_deg, other.elevation_deg))

    nearest = max(scan.peaks, key=closeness, default=None)
    return scan.warn_of_no_source(look.azimuth_deg, nearest, angles)
