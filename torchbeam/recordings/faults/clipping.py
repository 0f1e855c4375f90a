"""A converter that has run out of range. Nothing can repair that."""

import numpy as np

from torchbeam.formats.table import Table
from torchbeam.settings import notices

# A pile at one extreme is so many samples, and this share of the snapshots.
_LEAST_PILE = 8
_PILED_SHARE = 2e-3
_LEVELS = 1e5  # to which values are rounded, so that those equal but for rounding count as one
_NEIGHBOURS = 3  # values next to an extreme, which it must outnumber by this factor
_TOWERING = 3


def _towers(values: np.ndarray, is_top: bool) -> bool:
    """Whether an extreme is far commoner than the values next to it.

    A tone or a clean constellation also returns to its extremes, but as often to other values.
    """
    low = float(values.min())
    span = float(values.max()) - low
    if not 0 < span < np.inf:
        return False
    levels = np.round((values.astype(float) - low) / span * _LEVELS)
    counts = np.unique(levels, return_counts=True)[1]
    extreme, *neighbours = (counts[::-1] if is_top else counts)[: _NEIGHBOURS + 1]
    return bool(len(counts) > _NEIGHBOURS + 1 and extreme > _TOWERING * max(neighbours))


class Extremes:
    """The highest and the lowest value of I and Q on each channel, and how often each occurs."""

    def __init__(self, channels: int) -> None:
        self.peaks = np.full((2, channels), -np.inf)  # the highest, and minus the lowest
        self.counts = np.zeros((2, channels), dtype=int)

    def add(self, values: np.ndarray) -> None:
        """Real, [channels, n]."""
        self._add_side(0, values, values.max(1))
        self._add_side(1, values, values.min(1))

    def _add_side(self, side: int, values: np.ndarray, extremes: np.ndarray) -> None:
        peaks = -extremes if side else extremes
        for k in np.flatnonzero(peaks >= self.peaks[side]):
            if peaks[k] > self.peaks[side, k]:
                self.peaks[side, k] = peaks[k]
                self.counts[side, k] = 0
            hits = int(np.count_nonzero(values[k] == extremes[k]))
            if hits < _LEAST_PILE or _towers(values[k], is_top=not side):
                self.counts[side, k] += hits

    @property
    def is_constant(self) -> np.ndarray:
        return self.peaks.sum(0) == 0


def detect(extremes: Extremes, table: Table, snapshots: int) -> np.ndarray:
    """[channels]: an integer at the end of its range, or many samples piled up at one extreme."""
    is_piled = np.any(extremes.counts >= max(_LEAST_PILE, _PILED_SHARE * snapshots), axis=0)
    if table.part.kind == "f":
        return is_piled
    limits = np.iinfo(table.part)
    rails = np.array([[limits.max - table.zero], [table.zero - limits.min]]) * table.scale
    # One sample there is what scaling to full range leaves.
    return is_piled | np.any((extremes.peaks >= rails) & (extremes.counts > 1), axis=0)


def tell(names: list[int]) -> None:
    if names:
        notices.warn(
            f"channels {names} look clipped, or are flagged for overdrive, which fills in the "
            "nulls; lower the gain"
        )
