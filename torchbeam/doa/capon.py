"""Sources as the peaks of Capon's (MVDR) spectrum: Capon, Proc. IEEE 57(8), 1969.

A strong source leaves a ripple in the spectrum's floor. So a peak counts only if it stands above
the spectrum that the noise and the stronger peaks alone would give. That test is ours.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import Array, aperture, plane_waves
from torchbeam.constraints import factor_covariance
from torchbeam.doa.peak_search import STARTS_A_PEAK, Grid, refine
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.settings.units import decibels
from torchbeam.spectrum import capon_power, delay_and_sum_spectrum

_MOST_PEAKS = 10
_LEAST_MARGIN_DB = 0.3  # by which a peak must stand out, however long the recording
_CHANCE_SIGMAS = 5  # the spectrum of n snapshots scatters by 1/√n of itself
_ALIASED = 0.999  # |aᴴb|² from which two directions are one wave
_SKIRT_BEAMS = 0.1  # how far beyond endfire the spectrum is followed, in beamwidths
# In beamwidths: a coarser grid steps over main lobes, and finds sidelobes this high.
MOST_COARSENESS = 0.7
_SIDELOBE_DB = 10.0
# Of the mean power. Few snapshots need real loading; otherwise it only guards against rounding.
_SHORT_LOADING = 1e-2
_GUARD_LOADING = 1e-9
_ENTRIES_AT_ONCE = 1 << 21  # of steering vectors: 32 MB


class CaponPeak(NamedTuple):
    pointing: np.ndarray  # a unit vector
    power_db: float
    alias_of: int | None = None  # the place in the list of a peak that the array hears alike


class CaponScan(NamedTuple):
    grid: Grid
    capon_db: np.ndarray  # these two are [elevations, azimuths]
    delay_and_sum_db: np.ndarray
    peaks: list[CaponPeak]  # the strongest first
    coarseness: float  # the grid's step, in beamwidths


def noise_floor_db(capon_db: np.ndarray) -> float:
    """The lower quartile, which holds while sources fill under three quarters of the sky."""
    return float(np.quantile(capon_db, 0.25))


def _is_skirt(array: Array, factor: Tensor, axes: PrincipalAxes, pointing: Tensor) -> bool:
    """At the edge of the range, whether the spectrum goes on rising beyond it, where no wave is.

    That is the skirt of a source's alias, and a maximum only because the scan ends there.
    """
    sensed = pointing @ torch.from_numpy(axes.basis.T @ axes.basis)
    if axes.rank == 3 or sensed.norm() < 1 - 1e-6:
        return False
    beyond = 1 + torch.linspace(0, _SKIRT_BEAMS / aperture(array), 16, dtype=torch.float64)
    power = capon_power(factor, plane_waves(array.positions, beyond[:, None] * sensed))
    return int(power.argmax()) == len(beyond) - 1


def _maxima(
    array: Array, factor: Tensor, grid: Grid, capon_db: np.ndarray, unit_db: float
) -> list[CaponPeak]:
    axes = PrincipalAxes.of(array.positions.numpy())
    front = torch.from_numpy(axes.front)
    starts = grid.pointing().view(-1, 3)[grid.local_maxima(capon_db)[: STARTS_A_PEAK * _MOST_PEAKS]]
    maxima = []
    for start in starts:
        pointing, power = refine(array, factor, grid, start)
        if _is_skirt(array, factor, axes, pointing):
            continue
        if axes.is_upright and pointing @ front < 0:
            pointing = pointing - 2 * (pointing @ front) * front
        maxima.append(CaponPeak(pointing.numpy(), 10 * math.log10(power) + unit_db))
    return sorted(maxima, key=lambda maximum: -maximum.power_db)


def _outstanding(
    array: Array, maxima: list[CaponPeak], floor_db: float, margin_db: float, reach: float
) -> list[CaponPeak]:
    """An alias cannot be told from its source, so both are listed."""
    peaks: list[CaponPeak] = []
    listed = torch.empty(0, 3, dtype=torch.float64)
    model = torch.eye(array.sensors, dtype=torch.complex128)  # their covariance, over the floor
    for maximum in maxima:
        pointing = torch.from_numpy(maximum.pointing)
        if len(peaks) == _MOST_PEAKS or ((listed - pointing).norm(dim=-1) < reach).any():
            continue
        a = plane_waves(array.positions, pointing)
        is_alike = tensors.squared(plane_waves(array.positions, listed) @ a.conj()) > _ALIASED
        alias_of = int(is_alike.nonzero()[0]) if is_alike.any() else None
        explained = 1 / float(tensors.inner(a, torch.linalg.solve(model, a)).real)
        power = 10 ** ((maximum.power_db - floor_db) / 10)
        if alias_of is not None or power > explained * 10 ** (margin_db / 10):
            peaks.append(maximum._replace(alias_of=alias_of))
            listed = torch.cat([listed, pointing[None]])
            model += max(0.0, power - explained) * torch.outer(a, a.conj())
    return peaks


def _margin_db(snapshots: int | None, coarseness: float) -> float:
    if coarseness > MOST_COARSENESS:
        return _SIDELOBE_DB
    chance_db = 10 * math.log10(1 + _CHANCE_SIGMAS / math.sqrt(snapshots)) if snapshots else 0.0
    return max(_LEAST_MARGIN_DB, chance_db)


def capon_scan(array: Array, covariance: Tensor, snapshots: int | None) -> CaponScan:
    """`covariance` is [m, m], from so many `snapshots` if that is known."""
    m = array.sensors
    scaled = tensors.loaded(covariance, 0.0)
    loading = _SHORT_LOADING if snapshots is not None and snapshots < 2 * m else _GUARD_LOADING
    loading += max(0.0, -2 * float(torch.linalg.eigvalsh(scaled)[0]))  # A file's may be rounded.
    factor = factor_covariance(covariance, m, loading)

    grid = Grid.of(array)
    pointing = grid.pointing()
    parts = []
    for some in pointing.view(-1, 3).split(max(1, _ENTRIES_AT_ONCE // m)):
        steering = plane_waves(array.positions, some)
        parts.append(
            torch.stack([capon_power(factor, steering), delay_and_sum_spectrum(scaled, steering)])
        )
    unit_db = 10 * math.log10(float(tensors.mean_diagonal(covariance)))
    spectra_db = decibels(torch.cat(parts, -1).numpy()) + unit_db
    capon_db, delay_and_sum_db = spectra_db.reshape(2, *pointing.shape[:2])

    coarseness = grid.step * aperture(array)
    maxima = _maxima(array, factor, grid, capon_db, unit_db)
    margin_db = _margin_db(snapshots, coarseness)
    peaks = _outstanding(array, maxima, noise_floor_db(capon_db), margin_db, grid.reach)
    return CaponScan(grid, capon_db, delay_and_sum_db, peaks, coarseness)
