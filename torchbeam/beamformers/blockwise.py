"""Beamformers that take whole blocks, and form their weights only when asked."""

from typing import ClassVar

import torch
from torch import Tensor

from torchbeam.beamformers.base import BuiltIn
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet


class Blockwise(BuiltIn):
    """The weights are formed anew after snapshots 1, 2, 4, ... and then every `refresh`."""

    refresh: int
    adapts: ClassVar[bool] = True

    def absorb(self, state: State, block: Tensor) -> None:
        """Take in snapshots [trials, n, m]."""

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        """The entries of the state that a refresh changes."""
        return {}


class CovarianceBased(Blockwise):
    """The weights depend on the data through Σ λ^age·xxᴴ alone."""

    forgetting: float
    # Strong interferers push the noise below single precision's reach, which ruins an inverse.
    inverts: ClassVar[bool] = True

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        w, m = feasible.quiescent, feasible.sensors
        dtype = torch.complex128 if self.inverts else w.dtype
        return {"w": w.expand(trials, -1), "covariance": w.new_zeros(trials, m, m, dtype=dtype)}

    def absorb(self, state: State, block: Tensor) -> None:
        covariance, length = state["covariance"], block.shape[1]
        block = aged = block.to(covariance.dtype)
        if self.forgetting < 1:
            age = torch.arange(length - 1, -1, -1, dtype=block.real.dtype, device=block.device)
            aged = block * (self.forgetting**age).unsqueeze(-1)
        covariance.baddbmm_(aged.mT, block.conj(), beta=self.forgetting**length)
