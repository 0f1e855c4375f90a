"""An array along its principal axes. A direction is as much of a unit vector as the array senses.

A line senses one component and a plane two, so mirror images are one direction.
"""

import math
from dataclasses import dataclass

import numpy as np

_FLAT = 0.02


@dataclass(frozen=True)
class Shape:
    coordinates: np.ndarray  # [m, d], about the centre
    axes: np.ndarray  # [d, 3]
    radii: np.ndarray  # [d]: rms, the largest first

    @classmethod
    def of(cls, positions: np.ndarray) -> "Shape":
        offsets = positions - positions.mean(0)
        _, values, axes = np.linalg.svd(offsets, full_matrices=False)
        axes = axes[values >= _FLAT * values[0]]
        return cls(offsets @ axes.T, axes, values[: len(axes)] / math.sqrt(len(positions)))

    @property
    def rank(self) -> int:
        return len(self.axes)

    @property
    def front(self) -> np.ndarray:
        """The side that sources are taken to be on: above a level plane, else toward +x or +y."""
        if self.rank == 1 and abs(self.axes[0, 2]) < 0.5:
            azimuth = round(math.atan2(self.axes[0, 1], self.axes[0, 0]), 8) % round(math.pi, 8)
            wishes = [np.array([-math.sin(azimuth), math.cos(azimuth), 0])]
        else:
            wishes = list(np.eye(3)[[2, 0, 1]])
        unsensed = (wish - self.axes.T @ (self.axes @ wish) for wish in wishes)
        front = next((side for side in unsensed if side @ side > 0.3), np.zeros(3))
        return front / (np.linalg.norm(front) or 1)

    def pointing(self, u: np.ndarray) -> np.ndarray:
        """[d] -> the unit vector in the positions' frame."""
        whole = u @ self.axes + math.sqrt(max(1 - u @ u, 0)) * self.front
        return whole / np.linalg.norm(whole)

    def angles_deg(self, u: np.ndarray) -> tuple[float, float]:
        x, y, z = self.pointing(u)
        return math.degrees(math.atan2(y, x)), math.degrees(math.asin(min(max(z, -1), 1)))

    @property
    def is_upright(self) -> bool:
        """A plane that is not level, so that neither side is the obvious one."""
        return self.rank == 2 and abs(self.front[2]) < 0.9

    def mirror_note(self, u: np.ndarray) -> str:
        if not self.is_upright:
            return ""
        x, y, z = self.pointing(u) - 2 * (self.pointing(u) @ self.front) * self.front
        azimuth, elevation = math.degrees(math.atan2(y, x)), math.degrees(math.asin(z))
        return f"or its mirror image at {azimuth:.0f}, elevation {elevation:.0f}"

    def grid(self, step: float, reach: float) -> np.ndarray:
        """[G, d]. Along a short axis the steps are longer."""
        if self.rank == 3:
            count = math.ceil(4 * math.pi / step**2)
            height, turn = (
                1 - (2 * np.arange(count) + 1) / count,
                np.arange(count) * math.pi * (3 - 5**0.5),
            )
            flat = np.sqrt(1 - height**2)
            return np.stack([flat * np.cos(turn), flat * np.sin(turn), height], -1)
        halves = (math.ceil(1 / min(step * self.radii[0] / r, 1 / 3)) for r in self.radii)
        lines = np.meshgrid(*(np.arange(-half, half + 1) / half for half in halves))
        points = np.stack(lines, -1).reshape(-1, self.rank)
        return points[np.linalg.norm(points, axis=1) <= reach]
