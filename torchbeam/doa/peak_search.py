"""The maxima of a spectrum 1/(aᴴR⁻¹a): found on a grid of angles, and then refined."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchbeam.array import Array, aperture, direction, faces_up, line_azimuth, plane_waves
from torchbeam.spectrum import capon_power

# A line's grid has steps of a tenth of a degree, or eight to a beamwidth if that is finer.
_FEWEST_LINE_POINTS = 1801
_MOST_LINE_POINTS = 100_001
_LINE_STEPS_A_BEAM = 8
# A sky's has four to a beamwidth, but from 1° to a quarter of that.
_SKY_STEPS_A_BEAM = 4
_FEWEST_STEPS_A_QUADRANT = 90
_MOST_STEPS_A_QUADRANT = 360
# Each zoom tries 7 points across, and narrows by this factor: in all to 1/3500 of a step.
_ZOOMS = 16
_NARROWING = 0.6
STARTS_A_PEAK = 4  # maxima of the grid to refine for each that is wanted; some end on one peak


class Grid(NamedTuple):
    azimuths_deg: np.ndarray
    elevations_deg: np.ndarray | None  # None for a line, which senses one angle only

    @classmethod
    def of(cls, array: Array) -> "Grid":
        beamwidth_deg = math.degrees(1 / (aperture(array) + 0.5))
        if (axis_deg := line_azimuth(array)) is not None:
            points = max(_FEWEST_LINE_POINTS, int(180 * _LINE_STEPS_A_BEAM / beamwidth_deg))
            return cls(axis_deg + np.linspace(0, 180, min(points, _MOST_LINE_POINTS)), None)
        steps = max(_FEWEST_STEPS_A_QUADRANT, int(90 * _SKY_STEPS_A_BEAM / beamwidth_deg))
        steps = min(steps, _MOST_STEPS_A_QUADRANT)
        azimuths = np.linspace(-180, 180, 4 * steps, endpoint=False)
        if faces_up(array.positions):
            return cls(azimuths, np.linspace(0, 90, steps + 1))
        return cls(azimuths, np.linspace(-90, 90, 2 * steps + 1))

    @property
    def is_line(self) -> bool:
        return self.elevations_deg is None

    @property
    def step(self) -> float:
        """In radians."""
        return math.radians(self.azimuths_deg[1] - self.azimuths_deg[0])

    @property
    def reach(self) -> float:
        """How far from a maximum of the grid the true one may lie, in radians."""
        return 1.5 * self.step

    def pointing(self) -> Tensor:
        """Unit vectors, [elevations, azimuths, 3]."""
        elevations = [0.0] if self.elevations_deg is None else self.elevations_deg
        return direction(*np.meshgrid(self.azimuths_deg, elevations))

    def local_maxima(self, power: np.ndarray) -> np.ndarray:
        """Flat indices of the points that no neighbour exceeds, the highest first."""
        padded = np.pad(power, ((0, 0), (1, 1)), "edge" if self.is_line else "wrap")
        padded = np.pad(padded, ((1, 1), (0, 0)), "edge")
        neighbours = np.lib.stride_tricks.sliding_window_view(padded, (3, 3))
        is_highest = power >= neighbours.max((-2, -1))
        if not self.is_line:  # The top row is a single direction, and its neighbours a whole row.
            is_highest[-1] = False
            is_highest[-1, 0] = power[-1, 0] >= power[-2].max()
        found = np.flatnonzero(is_highest)
        return found[np.argsort(-power.flat[found])]


class Maximum(NamedTuple):
    pointing: Tensor  # a unit vector
    power: float


def refine(array: Array, factor: Tensor, grid: Grid, pointing: Tensor) -> Maximum:
    """Zoom in on a peak, from R's Cholesky factor: a strong source's is narrower than a step."""
    offsets = torch.linspace(-1, 1, 7, dtype=torch.float64)
    stencil = torch.cartesian_prod(offsets, offsets[3:4] if grid.is_line else offsets)
    is_level = faces_up(array.positions)
    reach = grid.reach
    for _ in range(_ZOOMS):
        pole = pointing.new_tensor([0, 0, 1] if abs(pointing[2]) < 0.9 else [1, 0, 0])
        sideways = normalize(torch.linalg.cross(pole, pointing), dim=0)
        tangents = torch.stack([sideways, torch.linalg.cross(pointing, sideways)])
        tried = normalize(pointing + reach * stencil @ tangents, dim=-1)
        if is_level:
            tried[:, 2].abs_()
        power, best = capon_power(factor, plane_waves(array.positions, tried)).max(0)
        pointing = tried[best]
        reach *= _NARROWING
    return Maximum(pointing, float(power))


def highest_maxima(array: Array, factor: Tensor, count: int) -> list[Maximum]:
    grid = Grid.of(array)
    pointing = grid.pointing()
    power = torch.stack(
        [capon_power(factor, plane_waves(array.positions, row)) for row in pointing]
    )
    starts = pointing.view(-1, 3)[grid.local_maxima(power.numpy())[: STARTS_A_PEAK * count]]
    refined = [refine(array, factor, grid, start) for start in starts]
    kept: list[Maximum] = []
    waves: list[Tensor] = []
    for maximum in sorted(refined, key=lambda maximum: -maximum.power):
        wave = plane_waves(array.positions, maximum.pointing)
        # A mirror image, an alias and the same peak reached twice are all the same wave.
        if all(abs(wave.conj() @ other) < 1 - 1e-6 for other in waves):
            kept.append(maximum)
            waves.append(wave)
    return kept[:count]
