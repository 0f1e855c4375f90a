"""Advances a batch of trials through time. The per-trial mask is applied here and nowhere else."""

from typing import Any, Literal

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Beamformer, Snapshot, bound_of
from torchbeam.beamformers.blockwise import Blockwise
from torchbeam.bounds import Bound, State
from torchbeam.checks import Rule, one_of, require
from torchbeam.constraints import SINGULAR, FeasibleSet

Masking = Literal["auto", "dense", "gather"]
BEAMFORMER = Rule("an instance, such as Rls()", lambda v: isinstance(v, Beamformer))
_UNUSED: Any = None
_STRETCH = 256


def owned(state: State) -> State:
    """A copy that shares memory with nothing, and so may be changed in place."""
    return {
        name: value.clone(memory_format=torch.contiguous_format) for name, value in state.items()
    }


class Stream:
    """One beamformer at work on a batch of trials."""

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

    def check_solved(self) -> None:
        """Refuse a run that ends without a solution. This waits for the device."""
        singular = self.state.get("singular")
        if singular is not None and not singular.is_meta and singular.any():
            raise ValueError(SINGULAR)


class _Recursive(Stream):
    def _step(self, x: Tensor, wanted: bool) -> tuple[Tensor, Tensor]:
        """Take in one snapshot [trials, m]. Gives the output, if wanted, and the mask."""
        raise NotImplementedError

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        updated = torch.empty(x.shape[:2], dtype=torch.bool, device=x.device)
        # Results are stored a stretch at a time, which saves two operators a snapshot.
        for start in range(0, len(x), _STRETCH):
            span = slice(start, start + _STRETCH)
            ys, masks = zip(*[self._step(now, output is not None) for now in x[span]], strict=True)
            torch.stack(masks, out=updated[span])
            if output is not None:
                torch.stack(ys, out=output[span])
        self.snapshots += len(x)
        return updated


class _EverySnapshot(_Recursive):
    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        super().__init__(former, feasible, trials)
        self._everyone = torch.ones(trials, dtype=torch.bool, device=feasible.basis.device)

    def _step(self, x: Tensor, wanted: bool) -> tuple[Tensor, Tensor]:
        former = self.former
        y = tensors.inner(self.weights(), x) if wanted or former.needs_output else _UNUSED
        snapshot = Snapshot(x, y, _UNUSED)
        self.state |= former.update(self.constants | self.state, snapshot, self.feasible)
        return y, self._everyone


class _Selective(_Recursive):
    def __init__(
        self, former: Beamformer, feasible: FeasibleSet, trials: int, bound: Bound, gather: bool
    ) -> None:
        super().__init__(former, feasible, trials)
        self._bound, self._gather = bound, gather

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        self._note_weights()
        return super().advance(x, output)

    def _step(self, x: Tensor, wanted: bool) -> tuple[Tensor, Tensor]:
        y = (self._conjugate_w * x).sum(-1)
        mask = self._bound.select(self.bound_state, y.abs(), self._weight_norm)
        update = self._update_gathered if self._gather else self._update_dense
        update(Snapshot(x, y, self.bound_state["delta"]), mask)
        return y, mask

    def _note_weights(self) -> None:
        """Kept between updates, so that any other snapshot costs one inner product."""
        self._conjugate_w = self.weights().conj_physical()
        self._weight_norm = tensors.norm(self._conjugate_w)

    def _update_dense(self, snapshot: Snapshot, mask: Tensor) -> None:
        """Update every trial and keep the masked ones. The host never waits for the device."""
        scratch = {name: self.state[name].clone() for name in self.former.in_place}
        changed = self.former.update(self.constants | self.state | scratch, snapshot, self.feasible)
        for name, new in changed.items():
            shaped = mask.view(-1, *[1] * (new.ndim - 1))
            self.state[name] = torch.where(shaped, new, self.state[name])
        self._note_weights()

    def _update_gathered(self, snapshot: Snapshot, mask: Tensor) -> None:
        """Update the masked trials alone, so that a skipped update takes no time."""
        chosen = mask.nonzero().view(-1)
        if not chosen.numel():
            return
        if chosen.numel() == self.trials:
            changed = self.former.update(self.constants | self.state, snapshot, self.feasible)
            for name, new in changed.items():
                self.state[name].copy_(new)
            self._note_weights()
            return
        part = {
            name: value if value.shape[0] == 1 else value.index_select(0, chosen)
            for name, value in (self.constants | self.state).items()
        }
        snapshot = Snapshot(*[value.index_select(0, chosen) for value in snapshot])
        feasible = self.feasible.take(chosen)
        changed = self.former.update(part, snapshot, feasible)
        for name, new in changed.items():
            self.state[name].index_put_((chosen,), new)
        w = self.former.weights(part | changed, feasible)
        self._conjugate_w.index_copy_(0, chosen, w.conj_physical())
        self._weight_norm.index_copy_(0, chosen, tensors.norm(w))


class _InBlocks(Stream):
    former: Blockwise
    _stale = False

    def _refreshes_around(self, snapshots: int) -> tuple[int, int]:
        """The latest refresh at or before `snapshots`, and the one after it."""
        every = self.former.refresh
        if snapshots >= every:
            return snapshots // every * every, (snapshots // every + 1) * every
        power = 1 << snapshots.bit_length()
        return power // 2, min(power, every)

    def weights(self) -> Tensor:
        if self._stale:
            self.state |= self.former.solve(self.constants | self.state, self.feasible)
            self._stale = False
        return super().weights()

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        first, end = self.snapshots, self.snapshots + len(x)
        while self.snapshots < end:
            if output is None:
                # Nobody sees the weights in between, so only the last refresh matters.
                last = self._refreshes_around(end)[0]
                stop = last if last > self.snapshots else end
            else:
                stop = min(self._refreshes_around(self.snapshots)[1], end)
            span = slice(self.snapshots - first, stop - first)
            refreshes = self._refreshes_around(stop)[0] == stop
            block = x[span].transpose(0, 1)
            if output is not None:
                output[span] = (block @ self.weights().conj().unsqueeze(-1))[..., 0].T
            elif not refreshes:
                self.weights()  # Now, before the covariance moves past the refresh.
            self.former.absorb(self.state, block)
            self.snapshots, self._stale = stop, refreshes
        return torch.full(x.shape[:2], self.former.adapts, device=x.device)


def open_stream(
    former: Beamformer, feasible: FeasibleSet, trials: int, masking: Masking = "auto"
) -> Stream:
    """A stream in the precision and on the device of `feasible`."""
    require("masking", masking, one_of("auto", "dense", "gather"))
    require("the beamformer", former, BEAMFORMER)
    if isinstance(former, Blockwise):
        return _InBlocks(former, feasible, trials)
    bound = bound_of(former)
    if bound is None:
        return _EverySnapshot(former, feasible, trials)
    gather = feasible.basis.device.type == "cpu" if masking == "auto" else masking == "gather"
    return _Selective(former, feasible, trials, bound, gather)


def pilot_snapshots(former: Beamformer, sensors: int) -> int:
    """How many of the first snapshots `Stream.start_bound` wants."""
    bound = bound_of(former)
    return bound.pilot_snapshots(sensors) if bound else 0
