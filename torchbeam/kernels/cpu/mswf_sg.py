from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled, inner
from torchbeam.kernels.cpu.steps import (
    Feasible,
    Snapshot,
    first_level,
    norm,
    project,
    reciprocal,
    restore,
    squared,
)

STACKED = {"p": 2, "xi": 1}


class Own(NamedTuple):
    w: np.ndarray
    level: np.ndarray
    heard: np.ndarray
    p: np.ndarray  # [trials, stages, m]
    xi: np.ndarray  # [trials, stages]
    min_step: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    arrays = (state[name] for name in Own._fields[:5])
    return Own._make((*arrays, float(former.min_step)))


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    x, outputs, lengths, xi = scratch[0], scratch[1], scratch[2], own.xi[trial]
    audible = first_level(own.level, trial, now.x)
    own.heard[trial] += audible
    step = max(1 / np.float64(own.heard[trial]), own.min_step) if audible else 0.0
    add_scaled(x, None, reciprocal(np.float64(own.level[trial])), now.x)
    floor = feasible.rounding * norm(x)
    output = inner(feasible.quiescent, x) * (1 / norm(feasible.quiescent))
    project(x, x, feasible)
    for n in range(len(xi)):
        p, live = own.p[trial, n], 1.0 if norm(x) > floor else 0.0
        add_scaled(p, None, 1 - step, p)
        add_scaled(p, p, step * live * output.conjugate(), x)
        length = norm(p)
        outputs[n], lengths[n], to_unit = output, length, reciprocal(length)
        output = inner(p, x) * (to_unit * live)
        add_scaled(x, x, -to_unit * output, p)
    for n in range(len(xi) - 1, -1, -1):
        xi[n] += step * (squared(output) - xi[n])
        output = outputs[n] - lengths[n].real * reciprocal(np.float64(xi[n])) * output


@part
def form(own: Own, trial: int, feasible: Feasible, scratch: np.ndarray) -> None:
    """The weights, from the last stage back. `behind` is `factor` times what w holds."""
    w, factor = own.w[trial], 0.0
    add_scaled(w, None, 0.0, feasible.quiescent)
    for n in range(own.xi.shape[1] - 1, -1, -1):
        p = own.p[trial, n]
        length = norm(p)
        to_unit = reciprocal(length)
        add_scaled(w, None, -factor, w)
        add_scaled(w, w, to_unit * (1 - to_unit * inner(p, w)), p)
        factor = length * reciprocal(np.float64(own.xi[trial, n]))
    add_scaled(w, None, -factor * norm(feasible.quiescent), w)
    restore(w, feasible)
