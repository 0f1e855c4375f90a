"""A beam's power over time, beside that of delay-and-sum."""

import numpy as np
from torch import Tensor

from torchbeam.recordings import stretches
from torchbeam.recordings.findings import Trace

_POINTS = 400  # as many as a figure shows
_LEAST_SNAPSHOTS = 50  # behind each, for a power good to 0.6 dB


def usual_edges(snapshots: int) -> np.ndarray:
    length = max(-(-snapshots // _POINTS), _LEAST_SNAPSHOTS)
    return np.append(np.arange(0, snapshots, length), snapshots)


def _energy(samples: np.ndarray) -> float:
    exact = samples.astype(complex)  # A sample's square may be out of its own precision's range.
    return float(np.vdot(exact, exact).real)


class PowerMeter:
    def __init__(self, edges: np.ndarray, delay_and_sum: Tensor) -> None:
        """`edges` bound the stretches, and `delay_and_sum` is its weights."""
        self._edges = edges
        self._plain_weights = delay_and_sum.conj()
        self._sums = np.zeros((len(edges) - 1, 3))
        self._done = 0

    def add(self, block: Tensor, output: Tensor, updated: Tensor) -> None:
        """[m, n], and two of [n]."""
        plain = (self._plain_weights.to(block) @ block).numpy(force=True)
        beam = output.numpy(force=True)
        is_update = updated.numpy(force=True)
        for stretch, part in stretches.parts_of(self._edges, self._done, len(beam)):
            updates = np.count_nonzero(is_update[part])
            self._sums[stretch] += _energy(beam[part]), _energy(plain[part]), updates
        self._done += len(output)

    def trace(self) -> Trace:
        power, plain_power, update_rate = self._sums.T / np.diff(self._edges)
        return Trace(self._edges[1:], power, plain_power, update_rate)
