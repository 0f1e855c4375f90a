"""What every way of running a beamformer has in common."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Beamformer, BuiltIn, bound_of, is_shipped
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.bounds import State
from torchbeam.constraints import SINGULAR, FeasibleSet
from torchbeam.engine import guard

_SINGLE_RANGE, _DOUBLE_RANGE = (1e-32, 1e36), (1e-140, 1e140)


def owned(state: State) -> State:
    """A copy that shares memory with nothing, and so may be changed in place."""
    return {
        name: value.clone(memory_format=torch.contiguous_format) for name, value in state.items()
    }


class Stream:
    """One beamformer at work on a batch of trials."""

    backend = "torch"
    first_trial = 0  # the number of the first row's, for messages

    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        self.is_trusted = is_shipped(former)
        feasible = feasible if self.is_trusted else feasible.copy()
        former.check(feasible)
        self.former, self.feasible, self.trials = former, feasible, trials
        self.constants, state = former.constants(feasible), former.start(feasible, trials)
        if not self.is_trusted:
            name = type(former).__name__
            guard.require_state(f"{name}.start", state, trials if bound_of(former) else None)
        self.state = owned(state)
        self.bound_state: State = {}
        self.snapshots = 0

    def lend(self, values: Tensor) -> Tensor:
        """A user's class gets a copy, so that it cannot change its rivals' data or the caller's."""
        return values if self.is_trusted else values.clone()

    def resume(self, state: State, bound_state: State, snapshots: int) -> None:
        self.state, self.bound_state, self.snapshots = owned(state), owned(bound_state), snapshots

    def start_bound(self, pilot: Tensor | None) -> None:
        """Call once before `advance`, with the first snapshots [trials, n, m] if wanted."""
        if not (bound := bound_of(self.former)):
            return
        weight_norm = tensors.norm(self.weights())
        if is_shipped(bound):
            self.bound_state = bound.start(weight_norm, pilot)
            return
        state = bound.start(weight_norm, None if pilot is None else pilot.clone())
        source = f"{type(bound).__name__}.start"
        guard.require_state(source, state, self.trials)
        guard.require_like(
            f"'delta' from {source}", state.get("delta"), (self.trials,), weight_norm.dtype
        )
        self.bound_state = owned(state)

    def weights(self) -> Tensor:
        """The weights [trials, m] that the next snapshot will meet."""
        w = self.former.weights(self.constants | self.state, self.feasible)
        if not self.is_trusted:
            shape, source = (self.trials, self.feasible.sensors), type(self.former).__name__
            if isinstance(w, Tensor) and w.shape in (shape[1:], (1, shape[1])):
                w = w.expand(shape)
            guard.require_like(f"the weights of {source}", w, shape, self.feasible.basis.dtype)
        return w

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        """Take in x [n, trials, m], fill `output` [n, trials] if given, and say who updated."""
        raise NotImplementedError

    def is_out_of_range(self, size: Tensor) -> Tensor:
        """Which trials' precision cannot hold their work, given the size of their summed output."""
        squares = self.state["covariance"] if isinstance(self.former, CovarianceBased) else size
        low, high = _DOUBLE_RANGE if size.dtype == torch.float64 else _SINGLE_RANGE
        if squares.dtype == torch.complex64:
            low, high = low**0.5, high**0.5
        return (size != 0) & ((size < low) | (size > high))

    def check_solved(self) -> None:
        """Refuse a run that ends without a solution. This waits for the device."""
        singular = self.state.get("singular") if isinstance(self.former, CovarianceBased) else None
        if singular is not None and not singular.is_meta and singular.any():
            raise ValueError(SINGULAR)

    def doubts(self) -> list[str]:
        """What a user should be warned of at the end of a run. This waits for the device."""
        if not isinstance(self.former, BuiltIn) or self.feasible.basis.is_meta:
            return []
        return self.former.doubts(self.constants | self.state, self.feasible)
