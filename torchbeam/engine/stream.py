"""What every way of running a beamformer has in common."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.bounds import State
from torchbeam.constraints import SINGULAR, FeasibleSet

_SINGLE_RANGE, _DOUBLE_RANGE = (1e-32, 1e36), (1e-140, 1e140)


def owned(state: State) -> State:
    """A copy that shares memory with nothing, and so may be changed in place."""
    return {
        name: value.clone(memory_format=torch.contiguous_format) for name, value in state.items()
    }


class Stream:
    """One beamformer at work on a batch of trials."""

    backend = "torch"

    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        former.check(feasible)
        self.former, self.feasible, self.trials = former, feasible, trials
        self.constants = former.constants(feasible)
        self.state = owned(former.start(feasible, trials))
        self.bound_state: State = {}
        self.snapshots = 0

    def resume(self, state: State, bound_state: State, snapshots: int) -> None:
        self.state, self.bound_state, self.snapshots = owned(state), owned(bound_state), snapshots

    def start_bound(self, pilot: Tensor | None) -> None:
        """Call once before `advance`, with the first snapshots [trials, n, m] if wanted."""
        if bound := bound_of(self.former):
            self.bound_state = bound.start(tensors.norm(self.weights()), pilot)

    def weights(self) -> Tensor:
        """The weights [trials, m] that the next snapshot will meet."""
        return self.former.weights(self.constants | self.state, self.feasible)

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        """Take in x [n, trials, m], fill `output` [n, trials] if given, and say who updated."""
        raise NotImplementedError

    def is_out_of_range(self, size: Tensor) -> Tensor:
        """Which trials' precision cannot hold their work, given the size of their summed output."""
        squares = self.state.get("covariance", size)
        low, high = _DOUBLE_RANGE if size.dtype == torch.float64 else _SINGLE_RANGE
        if squares.dtype == torch.complex64:
            low, high = low**0.5, high**0.5
        return (size != 0) & ((size < low) | (size > high))

    def check_solved(self) -> None:
        """Refuse a run that ends without a solution. This waits for the device."""
        singular = self.state.get("singular")
        if singular is not None and not singular.is_meta and singular.any():
            raise ValueError(SINGULAR)
