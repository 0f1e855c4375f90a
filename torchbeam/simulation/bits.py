"""Counting bit errors: hard decisions on each output, with no recovery of phase."""

import numpy as np
import torch
from torch import Tensor

from torchbeam.simulation.statistics import BitErrors, Moments


class BitCounter:
    def __init__(self, modulation: str, gain: Tensor, skipped: int, trials: int) -> None:
        """`gain` is wᴴa as the constraints set it. The first `skipped` snapshots do not count."""
        self._parts, self._turn, self._skipped = 1 + (modulation == "qpsk"), gain.conj(), skipped
        self.errors = torch.zeros(trials, dtype=torch.float64, device=gain.device)

    def count(self, output: Tensor, symbols: Tensor, done: int) -> None:
        """For [n, trials], which follow `done` snapshots. An output of 0 or NaN is an error."""
        first = max(0, self._skipped - done)
        decided, sent = (
            torch.view_as_real(values[first:])[..., : self._parts]
            for values in (output * self._turn, symbols)
        )
        self.errors += (decided * sent > 0).logical_not().sum((0, 2))

    def result(self, errors: Moments, snapshots: list[int]) -> BitErrors:
        return BitErrors(errors, self._parts * np.maximum(np.array(snapshots) - self._skipped, 0))
