"""A recording whose offsets are removed, and whose channels are then put back in step."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from torchbeam.formats.recording import Recording

Delays = dict[int, np.ndarray]  # from each of these snapshots on: how many samples late


def _delays_at(delays: Delays, snapshot: int) -> np.ndarray | int:
    return delays[max(start for start in delays if start <= snapshot)] if delays else 0


@dataclass(frozen=True)
class Timing:
    """One entry for each channel."""

    delays: Delays = field(default_factory=dict)
    drift: np.ndarray | None = None  # in turns of phase a snapshot
    images: np.ndarray | None = None  # the share of x* that a mixer has added

    @property
    def has_delays(self) -> bool:
        return any(map(np.any, self.delays.values()))

    @property
    def changes_nothing(self) -> bool:
        return not self.has_delays and self.drift is None and self.images is None

    def delayed(self, more: Delays) -> "Timing":
        starts = sorted({*self.delays, *more})
        summed = {k: np.asarray(_delays_at(self.delays, k) + _delays_at(more, k)) for k in starts}
        return replace(self, delays=summed)


@dataclass(frozen=True)
class Retimed:
    """The offsets go first. Shifted or turned, a constant would no longer be one."""

    recording: Recording
    timing: Timing
    offsets: np.ndarray | None = None

    def _without_offsets(self, start: int, stop: int) -> np.ndarray:
        block = self.recording.read(start, stop)
        if self.offsets is not None:
            block -= self.offsets[:, None].astype(block.dtype)
        return block

    def _shifted(self, start: int, stop: int, delays: np.ndarray) -> np.ndarray:
        """What lies beyond either end is silence."""
        block = np.zeros((len(delays), stop - start), self.recording.precision)
        for delay in np.unique(delays).tolist():
            first = max(start + delay, 0)
            last = min(stop + delay, self.recording.snapshots)
            if first < last:
                rows = delays == delay
                at = first - start - delay
                block[rows, at : at + last - first] = self._without_offsets(first, last)[rows]
        return block

    def _in_step(self, start: int, stop: int) -> np.ndarray:
        if not self.timing.has_delays:
            return self._without_offsets(start, stop)
        pieces = []
        for since, until in pairwise([*self.timing.delays, stop]):
            first = max(since, start)
            last = min(until, stop)
            if first < last:
                pieces.append(self._shifted(first, last, self.timing.delays[since]))
        return np.hstack(pieces)

    def read(self, start: int, stop: int) -> np.ndarray:
        """[channels, snapshots]."""
        block = self._in_step(start, stop)
        if self.timing.images is not None:
            block -= self.timing.images[:, None] * block.conj()
        if self.timing.drift is not None:
            block *= np.exp(-2j * np.pi * np.outer(self.timing.drift, np.arange(start, stop)))
        return block
