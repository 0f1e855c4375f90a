"""Whether the output holds what the user pointed at.

A low output can mean that interference was nulled, but also that the wanted source was.
"""

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import Array, direction
from torchbeam.recordings.findings import Peak, Scan, Verdict
from torchbeam.recordings.narrowband.scan import MOST_COARSENESS
from torchbeam.settings import notices

_IN_BEAM, _TOP_OF_BEAM = 0.5, 0.9
_CANCELLED = 0.25
# What moves with a true source is its echoes. Much more than that is a stronger source's leak.
_MOST_ECHO = 20.0
_MOST_ENTRIES, _ROUNDS = 1 << 18, 15


def _coarse_grid(array: Array, scan: Scan) -> Tensor:
    elevations = np.zeros(1) if scan.elevations_deg is None else scan.elevations_deg
    surplus = scan.maps["capon_db"].size * array.sensors / _MOST_ENTRIES
    step = int(np.ceil(surplus ** (1 if len(elevations) == 1 else 0.5)))
    return array.steering(*np.meshgrid(scan.azimuths_deg[::step], elevations[::step])).flatten(0, 1)


def _signature_near(aimed: Tensor, grid: Tensor, covariance: Tensor) -> Tensor | None:
    """How the signal that arrives near `aimed` shows on the sensors, with its echoes.

    The iterative adaptive approach models arrivals as uncorrelated, so an echo cannot cancel in it.
    """
    scaled, grid = tensors.loaded(covariance, 1e-9), torch.cat([grid, aimed[None]])
    powers = tensors.inner(grid, grid @ scaled.T).real
    for _ in range(_ROUNDS):
        model = tensors.loaded((grid.T * powers) @ grid.conj(), 1e-7)
        weights = torch.linalg.solve(model, grid.T).T
        weights = weights / tensors.inner(grid, weights).unsqueeze(-1)
        powers = tensors.inner(weights, weights @ scaled.T).real
    best = (powers * (tensors.squared(grid @ aimed.conj()) > _TOP_OF_BEAM)).argmax()
    signature = scaled @ weights[best] / powers[best]
    noise = torch.linalg.eigvalsh(scaled)[len(scaled) // 4] * tensors.norm(weights[best]) ** 2
    is_source = powers[best] > 4 * noise and tensors.norm(signature) ** 2 < _MOST_ECHO
    return signature if is_source else None


def judge(
    array: Array,
    covariance: Tensor,
    scan: Scan,
    look: tuple[float, float],
    weights: Tensor,
    gamma: float,
    angles: Angles,
) -> Verdict:
    """Warns, unless a source near `look` gets through."""
    if scan.coarseness > MOST_COARSENESS:
        return "unknown"
    a, w = array.steering(*look), weights.to(torch.complex128)
    w = w / gamma

    def vector(peak: Peak) -> Tensor:
        return array.steering(peak.azimuth_deg, peak.elevation_deg)

    def overlap(peak: Peak) -> float:
        return float(tensors.squared(tensors.inner(a, vector(peak))))

    def gain(signature: Tensor) -> float:
        return float(tensors.squared(tensors.inner(w, signature)))

    closest = max(scan.peaks, key=overlap, default=None)
    heard = closest if closest and overlap(closest) > _IN_BEAM else None
    signature = _signature_near(
        vector(heard) if heard else a, _coarse_grid(array, scan), covariance
    )
    if (
        heard
        and gain(vector(heard)) < _CANCELLED
        and (signature is None or gain(signature) < _CANCELLED)
    ):
        notices.warn(
            f"the beamformer has cancelled the source at {scan.place(heard, angles)}, the nearest "
            "to look; if that is the one you want, point look at it, or try "
            "beamformer=self_calibrating"
        )
        return "cancelled"
    if signature is not None and gain(signature) < _CANCELLED:
        notices.warn(
            "the beamformer has cancelled the source near look, as an echo or uncalibrated "
            "channels make it do; beamformer=self_calibrating keeps it, and so does delay_and_sum"
        )
        return "cancelled"
    if heard or signature is not None:
        return "kept"
    pointing = direction(angles.folded(look[0]), look[1])
    nearest = max(
        scan.peaks,
        key=lambda p: float(pointing @ direction(p.azimuth_deg, p.elevation_deg)),
        default=None,
    )
    return scan.warn_of_no_source(look[0], nearest, angles)
