"""The time loop that the recursions share: the output, the bound, and the call to `update`."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu import bounds
from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import inner, prefetch
from torchbeam.kernels.cpu.steps import Feasible, Snapshot, magnitude, norm

_PREFETCHED_ENTRIES = 512


class Block(NamedTuple):
    x: np.ndarray  # [trials, n, m]
    output: np.ndarray  # [trials, n], or [trials, 0] if nobody wants it
    updated: np.ndarray  # [trials, n]
    refreshes: np.ndarray  # [n]: the snapshots after which the weights must be formed


@part
def _formed_by_update(own: Any, trial: int, feasible: Feasible, scratch: np.ndarray) -> None:
    pass


def loop_of(kernel: ModuleType) -> Callable[..., None]:
    """The function that takes trials `first` to `last` through a block."""
    if hasattr(kernel, "advance"):
        return kernel.advance
    update, form = kernel.update, getattr(kernel, "form", _formed_by_update)

    def advance(
        first: int,
        last: int,
        block: Block,
        own: Any,
        bound: bounds.Bound,
        sets: Feasible,
        scratch: np.ndarray,
    ) -> None:
        _, snapshots, sensors = block.x.shape
        ahead = 1 + _PREFETCHED_ENTRIES // sensors
        for trial in range(first, last):
            feasible = Feasible(sets.quiescent[trial], sets.basis[trial], sets.rounding)
            w, weight_norm, stale = own.w[trial], 0.0, True
            for i in range(snapshots):
                if i + ahead < snapshots:
                    prefetch(block.x[trial, i + ahead])
                x = block.x[trial, i]
                y = inner(w, x)
                if block.output.shape[1]:
                    block.output[trial, i] = y
                if stale and bound.kind == bounds.PARAMETER_DEPENDENT:
                    weight_norm = norm(w)
                stale = block.updated[trial, i] = bound.kind == bounds.ALWAYS or bounds.select(
                    bound, trial, magnitude(y), weight_norm
                )
                if stale:
                    snapshot = Snapshot(x, y, np.float64(bound.delta[trial]))
                    update(own, trial, snapshot, feasible, scratch)
                if block.refreshes[i]:
                    form(own, trial, feasible, scratch)

    return advance
