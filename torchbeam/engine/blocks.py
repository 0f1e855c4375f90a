"""Beamformers that take whole blocks, and form their weights only when they are read."""

import math

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import with_plain_numbers
from torchbeam.beamformers.blockwise import LONG_PERIOD, Blockwise, CovarianceBased
from torchbeam.beamformers.sample import CountsDiffer, Sums
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.engine import solving
from torchbeam.engine.stream import Stream
from torchbeam.kernels.cpu import covariance
from torchbeam.runtime import threads

# The covariances that are solved together should stay in the cache.
_BYTES_AT_ONCE = 1 << 22
_MOST_DECAY = 1e-6


class InBlocks(Stream):
    former: Blockwise
    _stale = False
    _solves_one_by_one = False
    may_use_kernel = False  # for the covariance alone; the weights are always the class's

    def weights(self) -> Tensor:
        if self._stale:
            self.state |= self._solve(self.constants | self.state, self.feasible, self.trials)
            self._stale = False
        return super().weights()

    def _solve(self, state: State, feasible: FeasibleSet, trials: int) -> State:
        if isinstance(self.former, CovarianceBased) and not self.former.is_batched:
            return self.former.solve_shared(Sums(state, self.first_trial), state, feasible)
        if (shares := solving.count_shares(self.former, feasible, trials)) == 1:
            return self.former.solve(state, feasible)

        def solve(some: Tensor) -> State:
            return self.former.solve(tensors.take(state, some), feasible.take(some))

        return solving.in_shares(solve, torch.arange(trials), shares)

    def _absorb(self, block: Tensor) -> None:
        if (shares := solving.count_shares(self.former, self.feasible, self.trials)) == 1:
            self.former.absorb(self.state, self.lend(block))
            return
        assert isinstance(self.former, CovarianceBased)
        # Without gradients the sums change in place, so views of them will do.
        sums = {name: self.state[name].tensor_split(shares) for name in self.former.sum_names}
        blocks = block.tensor_split(shares)

        def absorb(share: int) -> None:
            self.former.absorb({name: sums[name][share] for name in sums}, blocks[share])

        threads.share_out(absorb, range(shares))

    def _outputs(self, weights: Tensor, x: Tensor) -> Tensor:
        """Of snapshots [..., n, m] with the weights of those leading dimensions: [..., n]."""
        if x.ndim == 4 and x.shape[-2] == 1:
            return tensors.inner(weights.unsqueeze(-2), x)
        return tensors.outputs(weights, x)

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        first, end, former = self.snapshots, self.snapshots + len(x), self.former
        at_once = self._refreshes_at_once()
        while self.snapshots < end:
            done = self.snapshots - first
            periods = min(at_once, (end - self.snapshots) // former.refresh)
            if output is not None and periods > 1 and self._is_in_step():
                span = slice(done, done + periods * former.refresh)
                try:
                    output[span] = self._advance_periods(x[span], periods)
                except CountsDiffer:
                    self._solves_one_by_one = True
                    at_once = 1
                continue
            if output is None:
                # Nobody sees the weights in between, so only the last refresh matters.
                last = former.refreshes_around(end)[0]
                stop = last if last > self.snapshots else end
            else:
                stop = min(former.refreshes_around(self.snapshots)[1], end)
            span = slice(done, stop - first)
            refreshes = former.refreshes_around(stop)[0] == stop
            block = x[span].transpose(0, 1)
            if output is not None:
                output[span] = self._outputs(self.weights(), block).transpose(0, 1)
            elif not refreshes:
                self.weights()  # Now, before the covariance moves past the refresh.
            self._absorb(block)
            self.snapshots, self._stale = stop, refreshes
        return torch.full(x.shape[:2], former.adapts, device=x.device)

    def _is_in_step(self) -> bool:
        return self.snapshots > 0 and self.snapshots % self.former.refresh == 0

    def _refreshes_at_once(self) -> int:
        """A subclass may keep more than the covariance, so it is solved one refresh at a time."""
        former, m = self.former, self.feasible.sensors
        if self._solves_one_by_one or not isinstance(former, CovarianceBased):
            return 1
        if not solving.is_known(former):
            return 1
        each = 16 * m * m + 4 * m * former.refresh + former.scratch_bytes(m)
        most = _BYTES_AT_ONCE // (self.trials * each)
        if former.forgetting < 1:
            most = min(
                most,
                int(math.log(_MOST_DECAY, with_plain_numbers(former).forgetting) / former.refresh),
            )
        return most

    def _products(self, former: CovarianceBased, blocks: Tensor) -> Tensor:
        dtype = self.state["covariance"].dtype
        period, m = blocks.shape[2:]
        has_that_shape = period >= LONG_PERIOD and m <= covariance.MOST_CHANNELS
        is_plain = blocks.is_cpu and not (
            torch.is_grad_enabled() or tensors.fades(former.forgetting)
        )
        if not (self.may_use_kernel and has_that_shape and is_plain):
            return former.products_of(blocks.to(dtype))
        products, _ = covariance.moments(blocks.mT.numpy(force=True))
        return torch.from_numpy(products).to(dtype)

    def _advance_periods(self, x: Tensor, periods: int) -> Tensor:
        """Treat each of several refreshes as a trial of its own, and return the output."""
        former, trials = self.former, self.trials
        assert isinstance(former, CovarianceBased)
        blocks = x.transpose(0, 1).unflatten(1, (periods, former.refresh))
        running = former.running_sums(self.state, blocks, self._products(former, blocks))
        sums = {name: values.flatten(0, 1) for name, values in running.items()}
        owner = torch.arange(trials, device=x.device).repeat_interleave(periods)
        state = tensors.take(self.constants, owner) | sums
        solved = self._solve(state, self.feasible.take(owner), len(owner))
        later = solved["w"].unflatten(0, (trials, periods))[:, :-1]
        weights = torch.cat([self.weights().unsqueeze(1), later], 1)
        for name, values in (solved | sums).items():
            self.state[name] = values.unflatten(0, (trials, periods))[:, -1].clone()
        self.snapshots += len(x)
        return self._outputs(weights, blocks).flatten(1, 2).transpose(0, 1)
