"""Recursions in torch, a snapshot at a time. The per-trial mask is applied here."""

from collections import UserDict
from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Beamformer, Snapshot, is_shipped, works_on_skips
from torchbeam.bounds import Bound, State
from torchbeam.constraints import FeasibleSet
from torchbeam.engine import guard, solving
from torchbeam.engine.stream import Stream, owned

_UNUSED: Any = None
_STRETCH = 256
_WEIGHTS = "the weights"  # beside the entries of a state


class _CopiedOnUse(UserDict):
    """A state that may be changed in place, without the cost of copying what is never read."""

    def __init__(self, state: State) -> None:
        super().__init__()
        self.data = dict(state)
        self.copied: set[str] = set()

    def __getitem__(self, name: str) -> Tensor:
        if name not in self.copied:
            self[name] = self.data[name].clone()
        return self.data[name]

    def __setitem__(self, name: str, value: Tensor) -> None:
        self.data[name] = value
        self.copied.add(name)


class _Recursive(Stream):
    def _step(self, x: Tensor, wanted: bool) -> tuple[Tensor, Tensor]:
        """Take in one snapshot [trials, m]. Gives the output, if wanted, and the mask."""
        raise NotImplementedError

    def _update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        if self.is_trusted:
            return self.former.update(state, snapshot, feasible)
        lent = Snapshot(*(part if part is None else part.clone() for part in snapshot))
        given = dict(state)
        changed = self.former.update(given, lent, feasible)
        own = {name: given[name] for name in self.state}
        guard.require_changes(
            f"{type(self.former).__name__}.update",
            changed,
            {k: state[k] for k in own},
            len(snapshot.x),
        )
        return own | dict(changed)  # What it has changed in place counts too.

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        updated = torch.empty(x.shape[:2], dtype=torch.bool, device=x.device)
        # Results are stored a stretch at a time, which saves two operators a snapshot.
        for start in range(0, len(x), _STRETCH):
            span = slice(start, start + _STRETCH)
            ys, masks = zip(*[self._step(now, output is not None) for now in x[span]], strict=True)
            torch.stack(masks, out=updated[span])
            if output is not None:
                output[span] = torch.stack(ys)
        self.snapshots += len(x)
        return updated


class EverySnapshot(_Recursive):
    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        super().__init__(former, feasible, trials)
        self._everyone = torch.ones(trials, dtype=torch.bool, device=feasible.basis.device)

    def _step(self, x: Tensor, wanted: bool) -> tuple[Tensor, Tensor]:
        former = self.former
        y = tensors.inner(self.weights(), x) if wanted or former.needs_output else _UNUSED
        snapshot = Snapshot(x, y, _UNUSED)
        self.state |= self._update(self.constants | self.state, snapshot, self.feasible)
        return y, self._everyone


class Selective(_Recursive):
    def __init__(
        self, former: Beamformer, feasible: FeasibleSet, trials: int, bound: Bound, gather: bool
    ) -> None:
        super().__init__(former, feasible, trials)
        self._bound, self._gather = bound, gather
        self._select = bound.select if is_shipped(bound) else self._select_checked
        self._works_on_skips = works_on_skips(former)

    def _select_checked(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        source, shape = f"{type(self._bound).__name__}.select", magnitude.shape
        mask = self._bound.select(state, magnitude, weight_norm.clone())
        guard.require_like(f"the mask from {source}", mask, shape, torch.bool)
        guard.require_like(f"'delta' after {source}", state.get("delta"), shape, magnitude.dtype)
        return mask.clone()

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        self._note_weights()
        return super().advance(x, output)

    def _step(self, x: Tensor, wanted: bool) -> tuple[Tensor, Tensor]:
        y = (self._conjugate_w * x).sum(-1)
        mask = self._select(self.bound_state, y.abs(), self._weight_norm)
        update = self._update_gathered if self._gather else self._update_dense
        snapshot = Snapshot(x, y, self.bound_state["delta"])
        if self._works_on_skips and not (self._gather and mask.all()):
            self._skip(snapshot, mask)
        update(snapshot, mask)
        return y, mask

    def _skip(self, snapshot: Snapshot, mask: Tensor) -> None:
        given = _CopiedOnUse(self.constants | self.state)
        lent = Snapshot(*(part.clone() for part in snapshot))
        changed = self.former.skip(given, lent, self.feasible)  # type: ignore[attr-defined]
        source = f"{type(self.former).__name__}.skip"
        guard.require_changes(source, changed, self.state, self.trials)
        in_place = {name: given.data[name] for name in given.copied & self.state.keys()}
        self.state |= tensors.blend(~mask, in_place | dict(changed), self.state)
        self._note_weights()

    def _note_weights(self) -> None:
        """Kept between updates, so that any other snapshot costs one inner product."""
        self._conjugate_w = self.weights().conj_physical()
        self._weight_norm = tensors.norm(self._conjugate_w)

    def _update_dense(self, snapshot: Snapshot, mask: Tensor) -> None:
        """Update every trial and keep the masked ones. The host never waits for the device."""
        overwritten = self.former.in_place if self.is_trusted else self.state
        scratch = {name: self.state[name].clone() for name in overwritten}
        changed = self._update(self.constants | self.state | scratch, snapshot, self.feasible)
        self.state |= tensors.blend(mask, changed, self.state)
        self._note_weights()

    def _update_gathered(self, snapshot: Snapshot, mask: Tensor) -> None:
        """Update the masked trials alone, so that a skipped update takes no time."""
        chosen = mask.nonzero().view(-1)
        if not chosen.numel():
            return
        shares = solving.count_shares(self.former, self.feasible, len(chosen))
        if len(chosen) == self.trials and shares == 1:
            changed = self._update(self.constants | self.state, snapshot, self.feasible)
            self.state |= changed if self.is_trusted else owned(changed)
            self._note_weights()
            return

        def update(some: Tensor) -> State:
            part, feasible = (
                tensors.take(self.constants | self.state, some),
                self.feasible.take(some),
            )
            own = Snapshot(*[value.index_select(0, some) for value in snapshot])
            changed = self._update(part, own, feasible)
            return changed | {_WEIGHTS: self.former.weights(part | changed, feasible)}

        changed = solving.in_shares(update, chosen, shares)
        w = changed.pop(_WEIGHTS)
        for name, new in changed.items():
            self.state[name].index_put_((chosen,), new)
        self._conjugate_w.index_copy_(0, chosen, w.conj_physical())
        self._weight_norm.index_copy_(0, chosen, tensors.norm(w))
