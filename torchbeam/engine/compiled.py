"""Runs a beamformer's Numba kernel on the state that its class defines."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Beamformer, bound_of, with_plain_numbers
from torchbeam.beamformers.blockwise import Blockwise
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.twin import Twin, kernel_name, with_dense_rows
from torchbeam.kernels.cpu import bounds, compiling, driver
from torchbeam.kernels.cpu.steps import SCRATCH_ROWS, Feasible
from torchbeam.runtime import processes, threads

# Work is counted in entries of the state, for each snapshot. Less than the first is not worth a
# thread, and more than the second would keep Ctrl-C waiting.
_LEAST_WORK, _MOST_WORK = 1 << 18, 1 << 27
_MOST_SNAPSHOTS = 1 << 16
_PIECES_PER_THREAD = 4


def _named_loop(former: Beamformer, feasible: FeasibleSet) -> tuple[Callable[..., None], str]:
    kernel = import_module(kernel_name(former, "numba"))
    loop, dtype = driver.loop_of(kernel), str(feasible.basis.dtype).removeprefix("torch.")
    return loop, f"{getattr(kernel, 'update', loop).__module__.rpartition('.')[2]}_{dtype}"


class Compiled(Twin):
    backend = "numba"

    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        super().__init__(former, feasible, trials)
        shared = (self._for_each_trial(part) for part in (feasible.quiescent, feasible.basis))
        self._sets = Feasible._make((*shared, tensors.rounding(feasible.basis)))
        self._bind()
        nothing = feasible.basis.new_empty(0, trials, feasible.sensors)
        block = self._block(nothing, None, nothing.new_empty(0, trials, dtype=torch.bool))
        example = (0, 0, block, self._own, self._bound, self._sets, self._scratch())
        self._advance = compiling.compiled(*_named_loop(former, feasible), example)

    def _for_each_trial(self, values: Tensor) -> np.ndarray:
        return with_dense_rows(values.contiguous().expand(self.trials, *values.shape[1:])).numpy()

    def _bind(self) -> None:
        arrays = {name: value.numpy() for name, value in self._arrays.items()}
        arrays |= {name: self._for_each_trial(value) for name, value in self.constants.items()}
        self._own = self._kernel.arguments(self.former, arrays)
        held = {name: value.numpy() for name, value in self.bound_state.items()}
        unused = np.zeros(self.trials, self._sets.basis.real.dtype)
        self._bound = bounds.arguments(bound_of(self.former), held, unused)

    def _scratch(self) -> np.ndarray:
        return np.empty((SCRATCH_ROWS, self.feasible.sensors), self._sets.basis.dtype)

    def _block(self, x: Tensor, output: Tensor | None, updated: Tensor) -> driver.Block:
        after = np.arange(self.snapshots + 1, self.snapshots + len(x) + 1)
        refreshes = np.ones(len(x), bool)
        if isinstance(self.former, Blockwise):
            every = self.former.refresh
            refreshes = (after % every == 0) | ((after < every) & (after & (after - 1) == 0))
        if output is None:
            refreshes[np.flatnonzero(refreshes)[:-1]] = False  # Nobody sees the others.
            output = x.new_empty(0, self.trials)
        return driver.Block(
            with_dense_rows(x).numpy().swapaxes(0, 1),
            output.numpy().T,
            updated.numpy().T,
            refreshes,
        )

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        updated = x.new_empty(self.trials, len(x), dtype=torch.bool).T
        cost = sum(value.numel() for value in self.state.values()) // self.trials
        length = max(1, min(_MOST_WORK // cost, _MOST_SNAPSHOTS))
        for start in range(0, len(x), length):
            span = slice(start, start + length)
            block = self._block(x[span], None if output is None else output[span], updated[span])
            self._run(block, cost * len(block.refreshes))
            self.snapshots += len(block.refreshes)
        return updated

    def _run(self, block: driver.Block, work: int) -> None:
        even = -(-self.trials // (_PIECES_PER_THREAD * threads.count()))
        size = max(1, min(max(even, _LEAST_WORK // work), _MOST_WORK // work))

        def run(first: int) -> None:
            last = min(first + size, self.trials)
            self._advance(first, last, block, self._own, self._bound, self._sets, self._scratch())

        threads.share_out(run, range(0, self.trials, size))


def compile_side_by_side(formers: Iterable[Beamformer], feasible: FeasibleSet) -> None:
    """Fill the cache on disk with these beamformers' kernels, where several cores can do it."""
    loops = ((former, *_named_loop(former, feasible)) for former in formers)
    missing = {name: f for f, loop, name in loops if compiling.is_yet_to_be_kept(loop, name)}

    def compile_for(former: Beamformer) -> None:
        Compiled(with_plain_numbers(former), feasible, 1)

    if len(missing) > 1:
        compiling.announce()
        processes.share_out([partial(compile_for, former) for former in missing.values()])
