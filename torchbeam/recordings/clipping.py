"""Whether a converter ran out of range."""

import numpy as np

from torchbeam.formats.table import Table

_LEAST_PILE = 8


def _towers(row: np.ndarray, side: int) -> bool:
    """Whether an extreme is far commoner than the values next to it.

    A tone or a clean constellation also returns to its extremes, but as often to other values.
    """
    low, span = float(row.min()), float(row.max()) - float(row.min())
    if not 0 < span < np.inf:
        return False
    counts = np.unique(np.round((row.astype(float) - low) / span * 1e5), return_counts=True)[1]
    top, *others = (counts if side else counts[::-1])[:4]
    return bool(len(counts) > 4 and top > 3 * max(others))


class Extremes:
    """The highest and the lowest value of I and Q on each channel, and how often each occurs."""

    def __init__(self, channels: int) -> None:
        self.peaks = np.full((2, channels), -np.inf)
        self.counts = np.zeros((2, channels), dtype=int)

    def add(self, parts: np.ndarray) -> None:
        for side, (extremes, sign) in enumerate(((parts.max(1), 1), (parts.min(1), -1))):
            for k in np.flatnonzero(sign * extremes >= self.peaks[side]):
                hits = int(np.count_nonzero(parts[k] == extremes[k]))
                if sign * extremes[k] > self.peaks[side, k]:
                    self.peaks[side, k], self.counts[side, k] = sign * extremes[k], 0
                if hits < _LEAST_PILE or _towers(parts[k], side):
                    self.counts[side, k] += hits

    def clipped(self, table: Table, snapshots: int) -> np.ndarray:
        """An integer at the end of its range, or many samples piled up at one extreme."""
        piled = np.any(self.counts >= max(_LEAST_PILE, 2e-3 * snapshots), axis=0)
        if table.part.kind == "f":
            return piled
        limits = np.iinfo(table.part)
        rails = np.array([[limits.max - table.zero], [table.zero - limits.min]]) * table.scale
        # One sample there is what scaling to full range leaves.
        return piled | np.any((self.peaks >= rails) & (self.counts > 1), axis=0)
