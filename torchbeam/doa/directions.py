"""Arithmetic on directions. Azimuths wrap, and a sparse or endfire array has aliases.

Subtracted or averaged as plain numbers, 179° and −179° are far apart, and so are the two ends of a
half-wavelength line. All such sums go through here.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from torchbeam.doa.principal_axes import PrincipalAxes

_ALIKE = 0.99  # |aᴴb|² from which noise decides between two directions
_LONGEST_SHIFT = 2.2  # in u: across the sky, and a little more for an endfire source's scatter
_IN_THE_SKY = 1.01  # |u|: within 8° of one end, a half-wavelength line may mean the other
_LEAST_SINE = 0.2  # between a baseline and those before it, to count as a new axis
_MOST_ENTRIES = 1 << 22  # of the trial shifts' phases; an array so sparse is taken to have none


def degrees_apart(first: float, second: float) -> float:
    """Of two azimuths, the short way round."""
    return abs((first - second + 180) % 360 - 180)


def _short_baselines(axes: PrincipalAxes) -> np.ndarray:
    """[d, d]: from the first sensor to others, which span the array's space if any do."""
    offsets = axes.coordinates - axes.coordinates[0]
    chosen = np.zeros((0, axes.rank))
    for offset in sorted(offsets, key=np.linalg.norm):
        across = offset - np.linalg.pinv(chosen) @ chosen @ offset
        if np.linalg.norm(across) > _LEAST_SINE * np.linalg.norm(offset) + 1e-9:
            chosen = np.vstack([chosen, offset])
        if len(chosen) == axes.rank:
            break
    return chosen


@dataclass(frozen=True)
class Aliases:
    """The shifts of u that turn every sensor's phase by whole turns."""

    shifts: np.ndarray  # [k, d]; the first is 0

    @classmethod
    def none(cls, rank: int) -> "Aliases":
        """As for wideband sound, whose aliases differ from bin to bin."""
        return cls(np.zeros((1, rank)))

    @classmethod
    def of(cls, axes: PrincipalAxes) -> "Aliases":
        """For positions in wavelengths. A body has none, as a shift would leave the sphere."""
        baselines = _short_baselines(axes)
        reaches = (_LONGEST_SHIFT * np.linalg.norm(baselines, axis=1)).astype(int).tolist()
        entries = math.prod(2 * reach + 1 for reach in reaches) * len(axes.coordinates)
        if axes.rank == 3 or len(baselines) < axes.rank or entries > _MOST_ENTRIES:
            return cls.none(axes.rank)
        turns = np.array(list(itertools.product(*(range(-n, n + 1) for n in reaches))))
        rough = turns @ np.linalg.inv(baselines).T
        # A fit to all the sensors evens out small errors in those few positions.
        whole_turns = np.round(rough @ (axes.coordinates - axes.coordinates[0]).T)
        shifts = whole_turns @ np.linalg.pinv(axes.coordinates).T
        lengths = np.linalg.norm(shifts, axis=1)
        is_alias = (axes.likeness(shifts, 0 * shifts) > _ALIKE) & (lengths <= _LONGEST_SHIFT)
        return cls(shifts[is_alias][np.argsort(lengths[is_alias], kind="stable")])

    def nearest(self, u: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Of each of u [..., d], the alias that lies nearest to `reference`."""
        misses = np.linalg.norm((u - reference)[..., None, :] + self.shifts, axis=-1)
        return u + self.shifts[misses.argmin(-1)]

    def distance(self, u: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.nearest(u, other) - other, axis=-1)

    def innermost(self, path: np.ndarray) -> np.ndarray:
        """A whole path [n, d], moved to the alias that keeps nearest to broadside."""
        sizes = ((path + self.shifts[:, None]) ** 2).sum((1, 2))
        return path + self.shifts[sizes.argmin()]

    def mean(self, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """[n, d] -> [d], at its innermost alias."""
        together = self.nearest(u, u[weights.argmax()])
        return self.innermost(np.average(together, 0, weights)[None])[0]

    def others(self, u: np.ndarray) -> np.ndarray:
        """[k, d]: the other directions that a source which is found at u may have."""
        moved = u + self.shifts[1:]
        return moved[np.linalg.norm(moved, axis=1) <= _IN_THE_SKY]
