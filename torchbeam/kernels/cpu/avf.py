from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.driver import Block
from torchbeam.kernels.cpu.simd import add_scaled, combine, inner
from torchbeam.kernels.cpu.steps import Feasible, norm, project, reciprocal, restore

_WORK_ROWS = 4  # The other rows of the scratch hold snapshots.


class Own(NamedTuple):
    w: np.ndarray
    covariance: np.ndarray
    rank: int
    forgetting: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    return Own(state["w"], state["covariance"], int(former.rank), float(former.forgetting))


@part
def _absorb(own: Own, trial: int, x: np.ndarray, scratch: np.ndarray) -> None:
    """R ← λⁿR + Σ λ^age·xxᴴ over x [n, m]."""
    count, sensors = x.shape
    aged, row, kept = scratch[_WORK_ROWS : _WORK_ROWS + count], scratch[0], 1.0
    for i in range(count - 1, -1, -1):
        for n in range(sensors):
            aged[i, n] = complex(kept * x[i, n].real, -kept * x[i, n].imag)
        kept *= own.forgetting
    for n in range(sensors):
        combine(row, x[:, n], aged)
        add_scaled(own.covariance[trial, n], row, kept, own.covariance[trial, n])


@part
def _apply(out: np.ndarray, covariance: np.ndarray, unit: float, v: np.ndarray) -> None:
    """out ← unit·Rv. R is Hermitian, so that is the conjugate of Σ v*·row."""
    for n in range(len(v)):
        v[n] = v[n].conjugate()
    combine(out, v, covariance)
    for n in range(len(v)):
        v[n], out[n] = v[n].conjugate(), complex(unit * out[n].real, -unit * out[n].imag)


@part
def _solve(own: Own, trial: int, feasible: Feasible, scratch: np.ndarray) -> None:
    w, covariance = own.w[trial], own.covariance[trial]
    gradient, g, image, power = scratch[0], scratch[1], scratch[2], 0.0
    for n in range(len(w)):
        power += covariance[n, n].real
    unit = reciprocal(power / len(w))
    add_scaled(w, None, 1.0, feasible.quiescent)
    _apply(gradient, covariance, unit, w)
    for _ in range(own.rank - 1):
        project(g, gradient, feasible)
        _apply(image, covariance, unit, g)
        length = norm(g)
        live = length > feasible.rounding * norm(gradient)
        step = length * length * reciprocal(max(inner(g, image).real, 0.0)) * live
        add_scaled(w, w, -step, g)
        add_scaled(gradient, gradient, -step, image)
    restore(w, feasible)


def advance(
    first: int, last: int, block: Block, own: Own, bound: Any, sets: Feasible, scratch: np.ndarray
) -> None:
    snapshots, most = block.x.shape[1], len(scratch) - _WORK_ROWS
    for trial in range(first, last):
        feasible = Feasible(sets.quiescent[trial], sets.basis[trial], sets.rounding)
        absorbed = 0
        for i in range(snapshots):
            block.updated[trial, i] = True
            if block.output.shape[1]:
                block.output[trial, i] = inner(own.w[trial], block.x[trial, i])
            if block.refreshes[i] or i + 1 in (absorbed + most, snapshots):
                _absorb(own, trial, block.x[trial, absorbed : i + 1], scratch)
                absorbed = i + 1
            if block.refreshes[i]:
                _solve(own, trial, feasible, scratch)
