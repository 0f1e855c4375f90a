"""Runs a beamformer that refits. It looks ahead for the next period at which any trial must."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.refitting import Refitting
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.stream import Stream
from torchbeam.runtime import threads

# On a CPU, what is worked on at once should stay in the cache.
_ENTRIES_AHEAD, _ENTRIES_IN_A_REFIT = 1 << 16, 1 << 15


class Refits(Stream):
    former: Refitting

    def __init__(self, former: Refitting, feasible: FeasibleSet, trials: int, gather: bool) -> None:
        super().__init__(former, feasible, trials)
        self._gather, self._ahead = gather, 1
        shape = (trials, former.period, feasible.sensors)
        self.state["pending"] = feasible.basis.new_zeros(shape)  # the period under way

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        with threads.torch_threads(1):
            return self._advance(x.transpose(0, 1), None if output is None else output.T).T

    def _advance(self, x: Tensor, output: Tensor | None) -> Tensor:
        updated = torch.zeros(x.shape[:2], dtype=torch.bool, device=x.device)
        period, pending, done = self.former.period, self.state["pending"], 0
        while done < x.shape[1]:
            held, left, w = self.snapshots % period, x.shape[1] - done, self.weights()
            if held or left < period:
                taken = min(period - held, left)
                pending[:, held : held + taken] = x[:, done : done + taken]
                if held + taken == period:
                    updated[:, done + taken - 1] = self._take_periods(pending)[1]
            else:
                stop = done + period * min(self._ahead, left // period)
                taken, due = self._take_periods(x[:, done:stop])
                updated[:, done + taken - 1] = due
            if output is not None:
                block = x[:, done : done + taken]
                output[:, done : done + taken] = tensors.outputs(w, block)
            done, self.snapshots = done + taken, self.snapshots + taken
        return updated

    def _take_periods(self, x: Tensor) -> tuple[int, Tensor]:
        """Take in x up to the first refit. Gives how many snapshots that was, and who refitted."""
        former = self.former
        periods = (
            x.to(torch.complex128).resolve_conj().contiguous().unflatten(1, (-1, former.period))
        )
        due, notes = former.watch(self.state, periods)
        count = periods.shape[1]
        if self._gather:
            events = due.any(0).nonzero()
            count = int(events[0]) + 1 if len(events) else count
            most = max(1, _ENTRIES_AHEAD // periods[:, 0].numel())
            self._ahead = min(2 * count - 1 if len(events) else 4 * self._ahead, most)
        notes = {name: values[:, :count] for name, values in notes.items()}
        self.state |= former.absorb(self.state, periods[:, :count], notes)
        (self._refit_gathered if self._gather else self._refit_dense)(due[:, count - 1])
        return count * former.period, due[:, count - 1]

    def _refit_dense(self, mask: Tensor) -> None:
        changed = self.former.refit(self.constants | self.state, self.feasible)
        self.state |= tensors.blend(mask, changed, self.state)

    def _refit_gathered(self, mask: Tensor) -> None:
        chosen = mask.nonzero().view(-1)
        if not len(chosen):
            return
        size = (
            max(1, _ENTRIES_IN_A_REFIT // self.feasible.sensors**2) if mask.is_cpu else len(chosen)
        )
        self.state["w"] = self.state["w"].clone()  # The output still needs the old ones.

        def refit(some: Tensor) -> None:
            part: State = tensors.take(self.constants | self.state, some)
            for name, new in self.former.refit(part, self.feasible.take(some)).items():
                self.state[name].index_put_((some,), new)

        threads.share_out(refit, chosen.split(size))
