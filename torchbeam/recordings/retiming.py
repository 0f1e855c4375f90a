"""A recording whose channels are put back in step as it is read."""

from dataclasses import dataclass, field, fields
from itertools import pairwise

import numpy as np

from torchbeam.formats.recording import Recording


@dataclass(frozen=True)
class Timing:
    """One entry for each channel."""

    # From each of these snapshots on: how many samples late.
    delays: dict[int, np.ndarray] = field(default_factory=dict)
    drift: np.ndarray | None = None  # in turns of phase for each snapshot
    images: np.ndarray | None = None  # the share of x* that a mixer has added

    def delayed(self, more: dict[int, np.ndarray]) -> "Timing":
        def at(steps: dict[int, np.ndarray], start: int) -> np.ndarray | int:
            return steps[max(k for k in steps if k <= start)] if steps else 0

        starts = sorted({*self.delays, *more})
        summed = {k: np.asarray(at(self.delays, k) + at(more, k)) for k in starts}
        return Timing(summed, self.drift, self.images)


@dataclass(frozen=True)
class Retimed(Recording):
    timing: Timing

    @classmethod
    def of(cls, recording: Recording, timing: Timing) -> Recording:
        kept = [getattr(recording, part.name) for part in fields(Recording)]
        is_plain = timing.drift is None and timing.images is None
        is_plain = is_plain and not any(map(np.any, timing.delays.values()))
        return Recording(*kept) if is_plain else cls(*kept, timing)  # type: ignore[call-arg]

    def _shifted(self, start: int, stop: int, delays: np.ndarray) -> np.ndarray:
        """What lies beyond either end is silence."""
        block = np.zeros((len(delays), stop - start), self.precision)
        for delay in np.unique(delays).tolist():
            first, last = max(start + delay, 0), min(stop + delay, self.snapshots)
            if first < last:
                rows, at = delays == delay, first - start - delay
                block[rows, at : at + last - first] = Recording.read(self, first, last)[rows]
        return block

    def read(self, start: int, stop: int) -> np.ndarray:
        steps = self.timing.delays or {0: np.zeros(len(self.channels), int)}
        spans = ((max(a, start), min(b, stop), steps[a]) for a, b in pairwise([*steps, stop]))
        block = np.hstack([self._shifted(*span) for span in spans if span[0] < span[1]])
        if self.timing.images is not None:
            block -= self.timing.images[:, None] * block.conj()
        if self.timing.drift is not None:
            block *= np.exp(-2j * np.pi * np.outer(self.timing.drift, np.arange(start, stop)))
        return block
