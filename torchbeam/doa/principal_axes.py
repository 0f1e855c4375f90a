"""An array along its principal axes. A direction u is as much of a unit vector as the array senses.

A line senses one component and a plane two, so mirror images are one direction.
"""

import math
from dataclasses import dataclass

import numpy as np

from torchbeam.array import direction

_FLAT = 0.02  # of the longest axis: a shorter one is taken for a mounting error
_LEAST_UNSENSED = 0.3  # of a direction's square, for it to tell the array's two sides apart
_LEVEL = 0.9  # the cosine of the steepest tilt at which a plane still faces up
_LONGEST_GRID_STEP = 1 / 3  # in u, along the shortest axis


@dataclass(frozen=True)
class PrincipalAxes:
    coordinates: np.ndarray  # [m, d]: the sensors, about their centre
    basis: np.ndarray  # [d, 3]: the axes
    radii: np.ndarray  # [d]: rms, the largest first

    @classmethod
    def of(cls, positions: np.ndarray) -> "PrincipalAxes":
        offsets = positions - positions.mean(0)
        _, sizes, basis = np.linalg.svd(offsets, full_matrices=False)
        basis = basis[sizes >= _FLAT * sizes[0]]
        return cls(offsets @ basis.T, basis, sizes[: len(basis)] / math.sqrt(len(positions)))

    @property
    def rank(self) -> int:
        """d: 1 for a line, 2 for a plane, and 3 for a body."""
        return len(self.basis)

    @property
    def front(self) -> np.ndarray:
        """The side that sources are taken to be on: above a level plane, else toward +x or +y."""
        is_level_line = self.rank == 1 and abs(self.basis[0, 2]) < 0.5
        if is_level_line:
            azimuth = round(math.atan2(self.basis[0, 1], self.basis[0, 0]), 8) % round(math.pi, 8)
            preferred = [np.array([-math.sin(azimuth), math.cos(azimuth), 0])]
        else:
            preferred = list(np.eye(3)[[2, 0, 1]])
        for side in preferred:
            unsensed = side - self.basis.T @ (self.basis @ side)
            if unsensed @ unsensed > _LEAST_UNSENSED:
                return unsensed / np.linalg.norm(unsensed)
        return np.zeros(3)

    @property
    def is_upright(self) -> bool:
        """A plane that is not level, so that neither side is the obvious one."""
        return self.rank == 2 and abs(self.front[2]) < _LEVEL

    def pointing(self, u: np.ndarray) -> np.ndarray:
        """[d] -> the unit vector in the positions' frame."""
        whole = u @ self.basis + math.sqrt(max(1 - u @ u, 0)) * self.front
        return whole / np.linalg.norm(whole)

    def direction(self, azimuth_deg: float, elevation_deg: float) -> np.ndarray:
        """u, as [d]."""
        return self.basis @ direction(azimuth_deg, elevation_deg).numpy()

    def angles_deg(self, u: np.ndarray) -> tuple[float, float]:
        return angles_of(self.pointing(u))

    def mirror_angles_deg(self, u: np.ndarray) -> tuple[float, float]:
        """Of the same direction behind the array."""
        pointing = self.pointing(u)
        return angles_of(pointing - 2 * (pointing @ self.front) * self.front)

    def steering(self, u: np.ndarray) -> np.ndarray:
        """[..., d] -> [..., m], of unit norm, for positions in wavelengths."""
        return np.exp(2j * np.pi * u @ self.coordinates.T) / math.sqrt(len(self.coordinates))

    def likeness(self, u: np.ndarray, other: np.ndarray) -> np.ndarray:
        """|aᴴb|² of the two steering vectors."""
        return np.abs((self.steering(u) * self.steering(other).conj()).sum(-1)) ** 2

    def grid(self, step: float, reach: float) -> np.ndarray:
        """[points, d], out to |u| = `reach`. Along a short axis the steps are longer."""
        if self.rank == 3:
            return _fibonacci_sphere(math.ceil(4 * math.pi / step**2))
        lines = []
        for radius in self.radii:
            half = math.ceil(1 / min(step * self.radii[0] / radius, _LONGEST_GRID_STEP))
            lines.append(np.arange(-half, half + 1) / half)
        points = np.stack(np.meshgrid(*lines), -1).reshape(-1, self.rank)
        return points[np.linalg.norm(points, axis=1) <= reach]


def angles_of(pointing: np.ndarray) -> tuple[float, float]:
    """The azimuth and the elevation of a unit vector, in degrees."""
    x, y, z = pointing
    return math.degrees(math.atan2(y, x)), math.degrees(math.asin(min(max(z, -1), 1)))


def _fibonacci_sphere(count: int) -> np.ndarray:
    heights = 1 - (2 * np.arange(count) + 1) / count
    turns = np.arange(count) * math.pi * (3 - 5**0.5)
    radii = np.sqrt(1 - heights**2)
    return np.stack([radii * np.cos(turns), radii * np.sin(turns), heights], -1)
