"""Beamformers that take whole blocks, and form their weights only when asked."""

from typing import ClassVar

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn
from torchbeam.beamformers.sample import Sums
from torchbeam.beamformers.steps import length
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet

LONG_PERIOD = 1024  # snapshots, from which a product for each period pays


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
    """The weights depend on the data through Σ λ^age·xxᴴ alone, and perhaps through its counts."""

    forgetting: float
    # Strong interferers push the noise below single precision's reach, which ruins an inverse.
    inverts: ClassVar[bool] = True
    # False has it solve for all the trials at once, at one instant, and on the caller's thread.
    is_batched: ClassVar[bool] = True
    is_a_group: ClassVar[bool] = False

    @property
    def keeps_counts(self) -> bool:
        """Whether the state also has Σ λ^age, Σ λ^age·‖x‖⁴ and the number of snapshots."""
        return False

    @property
    def sum_names(self) -> tuple[str, ...]:
        """The entries of the state that `absorb` changes."""
        return ("covariance", "weight", "fourth", "count") if self.keeps_counts else ("covariance",)

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        w, m = feasible.quiescent, feasible.sensors
        dtype = torch.complex128 if self.inverts else w.dtype
        return {"w": w.expand(trials, -1)} | self.sums_of(w.new_zeros(trials, m, m, dtype=dtype), 0)

    def sums_of(self, covariance: Tensor, snapshots: float) -> State:
        """As if so many Gaussian snapshots had summed to this covariance [trials, m, m]."""
        if not self.keeps_counts:
            return {"covariance": covariance}
        trace = covariance.shape[-1] * tensors.mean_diagonal(covariance)
        fourth = (trace.square() + tensors.norm(covariance.flatten(1)).square()) / max(snapshots, 1)
        counts = {name: torch.full_like(trace, snapshots) for name in ("weight", "count")}
        return {"covariance": covariance, "fourth": fourth} | counts

    def solve_shared(self, sums: Sums, state: State, feasible: FeasibleSet) -> State:
        """`solve`, for one that may use what others have made of the same `sums`."""
        return self.solve(state, feasible)

    def _aged(self, block: Tensor) -> Tensor:
        """λ^age·x, for snapshots [..., n, m]."""
        if not tensors.fades(self.forgetting):
            return block
        age = torch.arange(block.shape[-2] - 1, -1, -1, dtype=block.real.dtype, device=block.device)
        return block * (self.forgetting**age).unsqueeze(-1)

    def _counts_of(self, block: Tensor) -> State:
        """What snapshots [..., n, m] add to the counts that fade: each [...]."""
        powers = length(block.detach()).square().unsqueeze(-1)
        terms = {"weight": torch.ones_like(powers), "fourth": powers.square()}
        return {name: self._aged(values).sum((-2, -1)) for name, values in terms.items()}

    def absorb(self, state: State, block: Tensor) -> None:
        covariance = state["covariance"]
        kept = self.forgetting ** block.shape[1]
        if self.keeps_counts:
            added = self._counts_of(block)
            sums = {name: kept * state[name] + added[name] for name in added}
            for name, values in (sums | {"count": state["count"] + block.shape[1]}).items():
                state[name] = values if torch.is_grad_enabled() else state[name].copy_(values)
        block = block.to(covariance.dtype)
        aged = self._aged(block).mT
        if torch.is_grad_enabled():
            state["covariance"] = kept * covariance + aged @ block.conj()
        else:
            covariance.baddbmm_(aged, block.conj(), beta=kept)

    def products_of(self, blocks: Tensor) -> Tensor:
        """What each of `blocks` [trials, periods, n, m] adds to the covariance."""
        periods, period = blocks.shape[1:3]
        aged = self._aged(blocks).mT
        if period >= LONG_PERIOD and aged.is_cpu:
            # A batched product would copy the blocks to conjugate them, and a single one does not.
            pairs = zip(aged.flatten(0, 1), blocks.flatten(0, 1), strict=True)
            return torch.stack([a @ b.conj() for a, b in pairs]).unflatten(0, (-1, periods))
        return aged * blocks.conj() if period == 1 else aged @ blocks.conj_physical()

    def running_sums(self, state: State, blocks: Tensor, products: Tensor) -> State:
        """What `absorb` would leave after each of `blocks`, which have these `products`."""
        periods, period = blocks.shape[1:3]
        added = self._counts_of(blocks) if self.keeps_counts else {}
        added["covariance"] = products
        snapshots = period * torch.arange(1, periods + 1, device=blocks.device)
        sums = {name: self._running(state[name], added[name], snapshots) for name in added}
        if self.keeps_counts:
            sums["count"] = state["count"].unsqueeze(1) + snapshots
        return sums

    def _running(self, before: Tensor, added: Tensor, snapshots: Tensor) -> Tensor:
        """`added` is [trials, periods, ...], and each period ends after so many `snapshots`."""
        if not tensors.fades(self.forgetting):
            added[:, 0] += before
            return added.cumsum(1)
        decay = self.forgetting ** snapshots.to(added.real.dtype)
        decay = decay.view(-1, *[1] * (added.ndim - 2))
        return ((added / decay).cumsum(1) + before.unsqueeze(1)) * decay
