import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import (
    Pair,
    conjugate,
    entry,
    inner,
    minus,
    norm,
    row,
    scaled,
    squared,
    subtract_scaled,
    with_entry,
    with_row,
)
from torchbeam.kernels.gpu.steps import (
    Feasible,
    Snapshot,
    at_least,
    first_level,
    project,
    reciprocal,
    restore,
)

STATE, CONSTANTS, SETTINGS = ("w", "level", "heard", "p", "xi"), (), ("min_step", "rank")
STACKED = {"p": 2, "xi": 1}


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    w, level, heard, ps, xis = own
    min_step, stages = settings[0], settings[1].to(tl.int32) - 1
    level, audible = first_level(level, now.x)
    heard += audible.to(heard.dtype)
    step = tl.where(audible, at_least(reciprocal(heard), min_step), 0)
    x = scaled(reciprocal(level), now.x)
    floor = feasible.rounding * norm(x)
    output = scaled(1 / norm(feasible.quiescent), inner(feasible.quiescent, x))
    x = project(x, feasible)
    lengths = tl.zeros(xis.shape, tl.float64)
    outputs, n = (lengths, lengths), tl.zeros_like(stages)
    while n < stages:
        live = (norm(x) > floor).to(tl.float64)
        p = scaled(1 - step, row(ps, n))
        p = subtract_scaled(p, scaled(-step * live, conjugate(output)), x)
        length = norm(p)
        ps, lengths, to_unit = (
            with_row(ps, n, p),
            with_entry(lengths, n, length),
            reciprocal(length),
        )
        outputs = with_entry(outputs[0], n, output[0]), with_entry(outputs[1], n, output[1])
        output = scaled(to_unit * live, inner(p, x))
        x = subtract_scaled(x, scaled(to_unit, output), p)
        n += 1
    while n > 0:
        n -= 1
        xi = entry(xis, n)
        xi += step * (squared(output) - xi)
        xis = with_entry(xis, n, xi)
        gain = entry(lengths, n) * reciprocal(xi)
        output = minus((entry(outputs[0], n), entry(outputs[1], n)), scaled(gain, output))
    return w, level, heard, ps, xis


@triton.jit
def form(own: tl.tuple, settings: tl.tuple, feasible: Feasible) -> Pair:
    """The weights, from the last stage back."""
    w, _, _, ps, xis = own
    behind, n = (tl.zeros_like(w[0]), tl.zeros_like(w[1])), settings[1].to(tl.int32) - 1
    while n > 0:
        n -= 1
        p = row(ps, n)
        length = norm(p)
        h = scaled(reciprocal(length), p)
        blocked = subtract_scaled(behind, inner(h, behind), h)
        behind = scaled(length * reciprocal(entry(xis, n)), minus(h, blocked))
    return restore(scaled(-norm(feasible.quiescent), behind), feasible)
