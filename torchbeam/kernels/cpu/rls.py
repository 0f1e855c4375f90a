import math
from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled, combine, inner
from torchbeam.kernels.cpu.steps import Feasible, Snapshot, first_level, reciprocal


class Own(NamedTuple):
    w: np.ndarray
    free_w: np.ndarray
    root: np.ndarray
    level: np.ndarray
    updates: np.ndarray
    blocking: np.ndarray
    adjoint: np.ndarray  # Bᴴ, by columns
    forgetting: float
    regularization: float
    ceiling: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    blocking = state["blocking"]
    distinct = blocking if blocking.strides[0] else blocking[:1]
    adjoint = np.ascontiguousarray(distinct.conj().swapaxes(1, 2))
    adjoint = np.broadcast_to(adjoint, (len(blocking), *adjoint.shape[1:]))
    arrays = (*(state[name] for name in Own._fields[:6]), adjoint)
    return Own._make((*arrays, *(float(getattr(former, name)) for name in Own._fields[7:])))


@part
def _absorb(root: np.ndarray, v: np.ndarray, forgetting: float, g: np.ndarray) -> float:
    """Potter's update of S, given v = Sᴴz. Leaves Qz in g, and returns k."""
    gain = 1 / (inner(v, v).real + forgetting)
    combine(g, v, root)
    shrink = gain / (1 + math.sqrt(forgetting * gain))
    for j in range(len(root)):
        add_scaled(root[j], root[j], -shrink * v[j].conjugate(), g)
    return gain


@part
def _limit_growth(own: Own, trial: int, v: np.ndarray, g: np.ndarray) -> None:
    root, free_w = own.root[trial], own.free_w[trial]
    entry = own.updates[trial] % len(root)
    for j in range(len(root)):
        v[j] = root[j, entry].conjugate()
    shortfall = 1 / own.ceiling - 1 / inner(v, v).real
    if shortfall > 0:
        strength = math.sqrt(shortfall)
        add_scaled(v, None, strength, v)
        gain = _absorb(root, v, 1.0, g)
        add_scaled(free_w, free_w, -strength * gain * free_w[entry], g)


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    root, free_w, blocking = own.root[trial], own.free_w[trial], own.blocking[trial]
    free = len(root)
    z, v, g = scratch[0, :free], scratch[1, :free], scratch[2, :free]
    audible = first_level(own.level, trial, now.x)
    own.updates[trial] += audible
    unit = reciprocal(np.float64(own.level[trial])) * math.sqrt(len(now.x) / own.regularization)
    combine(z, now.x, own.adjoint[trial])
    for j in range(free):
        v[j] = inner(root[j], z) * unit
    gain = _absorb(root, v, own.forgetting, g)
    add_scaled(free_w, free_w, -unit * gain * now.y.conjugate(), g)
    if own.forgetting < 1 and free:
        if audible:
            growth = 1 / math.sqrt(own.forgetting)
            for j in range(free):
                add_scaled(root[j], None, growth, root[j])
        _limit_growth(own, trial, v, g)
    combine(own.w[trial], free_w, blocking)
    add_scaled(own.w[trial], own.w[trial], 1.0, feasible.quiescent)
