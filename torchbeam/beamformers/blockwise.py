"""Beamformers that take whole blocks, and form their weights only when asked."""

from typing import ClassVar

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet

_LONG_PERIOD = 1024


class Blockwise(BuiltIn):
    """The weights are formed anew after snapshots 1, 2, 4, ... and then every `refresh`."""

    refresh: int
    adapts: ClassVar[bool] = True

    def refreshes_around(self, snapshots: int) -> tuple[int, int]:
        """The latest refresh at or before `snapshots`, and the one after it."""
        every = self.refresh
        if snapshots >= every:
            return snapshots // every * every, (snapshots // every + 1) * every
        power = 1 << snapshots.bit_length()
        return power // 2, min(power, every)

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

    def _aged(self, block: Tensor) -> Tensor:
        """λ^age·x, for snapshots [..., n, m]."""
        if not tensors.fades(self.forgetting):
            return block
        age = torch.arange(block.shape[-2] - 1, -1, -1, dtype=block.real.dtype, device=block.device)
        return block * (self.forgetting**age).unsqueeze(-1)

    def absorb(self, state: State, block: Tensor) -> None:
        covariance = state["covariance"]
        block = block.to(covariance.dtype)
        aged, kept = self._aged(block).mT, self.forgetting ** block.shape[1]
        if torch.is_grad_enabled():
            state["covariance"] = kept * covariance + aged @ block.conj()
        else:
            covariance.baddbmm_(aged, block.conj(), beta=kept)

    def running_covariances(self, covariance: Tensor, blocks: Tensor) -> Tensor:
        """What `absorb` would leave after each of `blocks`, which are [trials, periods, n, m]."""
        blocks, (periods, length) = blocks.to(covariance.dtype), blocks.shape[1:3]
        aged = self._aged(blocks).mT
        if length >= _LONG_PERIOD and aged.is_cpu:
            # A batched product would copy the blocks to conjugate them, and a single one does not.
            pairs = zip(aged.flatten(0, 1), blocks.flatten(0, 1), strict=True)
            sums = torch.stack([a @ b.conj() for a, b in pairs]).unflatten(0, (-1, periods))
        else:
            sums = aged * blocks.conj() if length == 1 else aged @ blocks.conj_physical()
        if not tensors.fades(self.forgetting):
            sums[:, 0] += covariance
            return sums.cumsum(1)
        count = torch.arange(1, periods + 1, dtype=sums.real.dtype, device=sums.device)
        decay = (self.forgetting ** (length * count))[:, None, None]
        return ((sums / decay).cumsum(1) + covariance.unsqueeze(1)) * decay
