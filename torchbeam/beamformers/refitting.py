"""Beamformers that watch the data in short periods, and refit only where they see a need."""

from typing import ClassVar

from torch import Tensor

from torchbeam.beamformers.base import BuiltIn
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet


class Refitting(BuiltIn):
    """`periods` are [trials, count, period, m], in complex128. Between refits the weights stand."""

    period: ClassVar[int]

    def watch(self, state: State, periods: Tensor) -> tuple[Tensor, State]:
        """Which periods call for a refit, if none before them has; and notes for `absorb`."""
        raise NotImplementedError

    def absorb(self, state: State, periods: Tensor, notes: State) -> State:
        """Take in periods of which only the last may call for a refit."""
        raise NotImplementedError

    def refit(self, state: State, feasible: FeasibleSet) -> State:
        raise NotImplementedError

    def primed(self, covariance: Tensor, snapshots: int | None) -> State:
        """The entries that stand for having absorbed this mean covariance [1, m, m]."""
        raise NotImplementedError
