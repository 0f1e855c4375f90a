"""Where the sources are: spectra over a grid of directions, and Capon's peaks."""

import math

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import (
    Array,
    aperture,
    direction,
    faces_up,
    line_azimuth,
    plane_waves,
)
from torchbeam.constraints import factor_covariance
from torchbeam.recordings.findings import Peak, Scan
from torchbeam.recordings.shape import Shape
from torchbeam.settings.units import decibels
from torchbeam.spectrum import capon_power, delay_and_sum_spectrum

_MOST_PEAKS = 10
_LEAST_PEAK_DB = 0.3
_ALIKE, _EDGE_BEAMS = 0.999, 0.1
# A coarser grid than this steps over main lobes, and finds sidelobes this high.
MOST_COARSENESS, _SIDELOBE_DB = 0.7, 10.0
_ENTRIES_AT_ONCE = 1 << 21


def _grid(array: Array) -> tuple[np.ndarray, np.ndarray | None]:
    beamwidth_deg, axis = math.degrees(1 / (aperture(array) + 0.5)), line_azimuth(array)
    if axis is not None:
        return axis + np.linspace(0, 180, min(max(1801, int(1440 / beamwidth_deg)), 100_001)), None
    steps = min(max(90, int(360 / beamwidth_deg)), 360)  # to a right angle
    elevations = (
        np.linspace(0, 90, steps + 1)
        if faces_up(array.positions)
        else np.linspace(-90, 90, 2 * steps + 1)
    )
    return np.linspace(-180, 180, 4 * steps, endpoint=False), elevations


def _local_maxima(power: np.ndarray, wraps: bool) -> np.ndarray:
    """Flat indices of the points that no neighbour exceeds, the highest first."""
    padded = np.pad(
        np.pad(power, ((0, 0), (1, 1)), "wrap" if wraps else "edge"), ((1, 1), (0, 0)), "edge"
    )
    highest = power >= np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).max((-2, -1))
    if wraps:
        highest[-1] = False  # The top row is a single direction, and its neighbours a whole row.
        highest[-1, 0] = power[-1, 0] >= power[-2].max()
    found = np.flatnonzero(highest)
    return found[np.argsort(-power.flat[found])]


def _climb(
    array: Array, factor: Tensor, pointing: Tensor, reach: float, on_line: bool
) -> tuple[Tensor, float]:
    """Zoom in on a peak: a strong source's is far narrower than the grid."""
    offsets = torch.linspace(-1, 1, 7, dtype=torch.float64)
    across = torch.cartesian_prod(offsets, offsets[3:4] if on_line else offsets)
    is_level = faces_up(array.positions)
    for _ in range(16):
        helper = pointing.new_tensor([0, 0, 1] if abs(pointing[2]) < 0.9 else [1, 0, 0])
        side = torch.nn.functional.normalize(torch.linalg.cross(helper, pointing), dim=0)
        tangents = torch.stack([side, torch.linalg.cross(pointing, side)])
        tried = torch.nn.functional.normalize(pointing + reach * across @ tangents, dim=-1)
        if is_level:
            tried[:, 2].abs_()
        power, best = capon_power(factor, plane_waves(array.positions, tried)).max(0)
        pointing, reach = tried[best], reach * 0.6
    return pointing, float(power)


def maxima_of(array: Array, factor: Tensor, count: int) -> list[tuple[Tensor, float]]:
    """The highest `count` of Capon's spectrum, each as a unit vector and a power."""
    azimuths, elevations = _grid(array)
    pointing = direction(*np.meshgrid(azimuths, [0.0] if elevations is None else elevations))
    power = torch.stack([capon_power(factor, plane_waves(array.positions, r)) for r in pointing])
    reach, kept = 1.5 * math.radians(azimuths[1] - azimuths[0]), list[tuple[Tensor, float]]()
    starts = pointing.view(-1, 3)[_local_maxima(power.numpy(), elevations is not None)[: 4 * count]]
    climbed = [_climb(array, factor, start, reach, elevations is None) for start in starts]
    for top in sorted(climbed, key=lambda top: -top[1]):
        wave = plane_waves(array.positions, top[0])
        # A mirror image, an alias and the same peak reached twice are all the same wave.
        if all(abs(wave.conj() @ plane_waves(array.positions, u)) < 1 - 1e-6 for u, _ in kept):
            kept.append(top)
    return kept[:count]


def _is_skirt(array: Array, factor: Tensor, pointing: Tensor, shape: Shape) -> bool:
    """At the edge of the range, whether the spectrum goes on rising beyond it, where no wave is.

    That is the skirt of a source's alias, and a maximum only because the scan ends there.
    """
    sensed = pointing @ torch.from_numpy(shape.axes.T @ shape.axes)
    if shape.rank == 3 or sensed.norm() < 1 - 1e-6:
        return False
    beyond = 1 + torch.linspace(0, _EDGE_BEAMS / aperture(array), 16, dtype=torch.float64)
    return (
        int(capon_power(factor, plane_waves(array.positions, beyond[:, None] * sensed)).argmax())
        == 15
    )


def _sources(
    array: Array,
    maxima: list[tuple[Tensor, float]],
    floor_db: float,
    margin_db: float,
    reach: float,
) -> list[Peak]:
    """The maxima that stand `margin_db` above the spectrum of the stronger sources and the noise.

    That leaves out the ripple which a strong source puts in Capon's floor. An alias cannot be told
    from its source, so both are listed.
    """
    peaks, shape = list[Peak](), Shape.of(array.positions.numpy())
    found = torch.empty(0, 3, dtype=torch.float64)
    model = torch.eye(array.sensors, dtype=torch.complex128)  # in units of the floor
    for u, power_db in sorted(maxima, key=lambda maximum: -maximum[1]):
        if len(peaks) == _MOST_PEAKS or ((found - u).norm(dim=-1) < reach).any():
            continue
        a = plane_waves(array.positions, u)
        alike = tensors.squared(plane_waves(array.positions, found) @ a.conj()) > _ALIKE
        twin = int(alike.nonzero()[0]) if alike.any() else None
        explained = 1 / float(tensors.inner(a, torch.linalg.solve(model, a)).real)
        power = 10 ** ((power_db - floor_db) / 10)
        if twin is not None or power > explained * 10 ** (margin_db / 10):
            azimuth = Angles.of(array).folded(math.degrees(math.atan2(u[1], u[0])))
            peaks.append(
                Peak(
                    azimuth,
                    math.degrees(math.asin(u[2].clamp(-1, 1))),
                    power_db,
                    twin,
                    remark=shape.mirror_note(shape.axes @ u.numpy()),
                )
            )
            found = torch.cat([found, u[None]])
            model += max(0.0, power - explained) * torch.outer(a, a.conj())
    return peaks


def scan(array: Array, covariance: Tensor, snapshots: int | None) -> Scan:
    m, (azimuths, elevations) = array.sensors, _grid(array)
    # Few snapshots need real loading; otherwise it only guards the inverse against rounding.
    loading = 1e-2 if snapshots is not None and snapshots < 2 * m else 1e-9
    scaled = tensors.loaded(covariance, 0.0)
    loading += max(0.0, -2 * float(torch.linalg.eigvalsh(scaled)[0]))
    factor, unit = (
        factor_covariance(covariance, m, loading),
        float(tensors.mean_diagonal(covariance)),
    )
    grid = np.meshgrid(azimuths, [0.0] if elevations is None else elevations)
    pointing = direction(*grid).view(-1, 3)
    parts = []
    for some in pointing.split(max(1, _ENTRIES_AT_ONCE // m)):
        steering = plane_waves(array.positions, some)
        parts.append(
            torch.stack([capon_power(factor, steering), delay_and_sum_spectrum(scaled, steering)])
        )
    unit_db = 10 * math.log10(unit)
    capon, plain = decibels(torch.cat(parts, -1).numpy()).reshape(2, *grid[0].shape) + unit_db

    chance_db = 10 * math.log10(1 + 5 / math.sqrt(snapshots)) if snapshots else 0.0
    floor_db, margin_db = float(np.quantile(capon, 0.25)), max(_LEAST_PEAK_DB, chance_db)
    reach, climbed = 1.5 * math.radians(azimuths[1] - azimuths[0]), []
    shape = Shape.of(array.positions.numpy())
    front = torch.from_numpy(shape.front)
    for index in _local_maxima(capon, elevations is not None)[: 4 * _MOST_PEAKS]:
        top, power = _climb(array, factor, pointing[index], reach, elevations is None)
        if not _is_skirt(array, factor, top, shape):
            behind = min(float(top @ front), 0) * shape.is_upright
            climbed.append((top - 2 * behind * front, 10 * math.log10(power) + unit_db))
    coarseness = math.radians(azimuths[1] - azimuths[0]) * aperture(array)
    margin_db = _SIDELOBE_DB if coarseness > MOST_COARSENESS else margin_db
    peaks = _sources(array, climbed, floor_db, margin_db, reach)
    return Scan(
        azimuths, elevations, {"capon_db": capon, "delay_and_sum_db": plain}, peaks, coarseness
    )


def typical_spacing(array: Array) -> float:
    """The spacing that decides aliasing: the median distance to a nearest neighbour."""
    distances = torch.cdist(array.positions, array.positions).fill_diagonal_(torch.inf)
    return float(distances.amin(-1).median())
