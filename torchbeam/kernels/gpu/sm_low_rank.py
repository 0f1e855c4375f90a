import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import (
    Pair,
    combine,
    conjugate,
    correlate,
    inner,
    minus,
    norm,
    plus,
    scaled,
    squared,
    subtract_outer,
    subtract_scaled,
    times,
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

STATE = ("w", "predictor", "learned", "amplitude", "residual", "evidence", "level", "updates")
CONSTANTS, SETTINGS = (), ("rank", "bits", "renewal", "prior", "doubt", "shrinkage")


@triton.jit
def _tanh(value: tl.tensor) -> tl.tensor:
    return 1 - 2 / (tl.exp(2 * value) + 1)


@triton.jit
def _decide(y: Pair, amplitude: Pair, residual: tl.tensor, bits: tl.tensor) -> Pair:
    size, is_first = reciprocal(tl.sqrt(bits)), (amplitude[0] == 0) & (amplitude[1] == 0)
    odds = scaled(2 * size * reciprocal(residual), times(conjugate(amplitude), y))
    real, imaginary = tl.where(is_first, 1, _tanh(odds[0])), tl.where(is_first, 1, _tanh(odds[1]))
    return size * real, size * (bits - 1) * imaginary


@triton.jit
def _learn(
    learned: Pair, updates: tl.tensor, g: Pair, k: tl.tensor, rank: tl.tensor, feasible: Feasible
) -> tl.tuple:
    """Take k·ggᴴ into WWᴴ. Returns W and d/k."""
    if updates <= rank:
        learned = with_row(learned, updates.to(tl.int32) - 1, scaled(tl.sqrt(k), g))
    else:
        t = correlate(learned, g)
        h = combine(t, learned)
        root = tl.sqrt(1 + k * inner(t, t)[0])
        turn = minus(g, scaled(1 / (root + 1), h))
        learned = scaled(1 - feasible.epsilon, learned)
        learned = subtract_outer(learned, scaled(-k / root, conjugate(t)), turn)
        g = plus(h, scaled(tl.sqrt(rank / feasible.sensors), minus(g, h)))
    return learned, g


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    w, u, learned, amplitude, residual, evidence, level, updates = own
    rank, bits, renewal, prior, doubt, shrinkage = settings
    level, audible = first_level(level, now.x)
    if audible:
        unit, size, m = reciprocal(level), norm(feasible.quiescent), feasible.sensors
        x, y = scaled(unit, now.x), scaled(unit / size, now.y)
        c, v = (amplitude[0].to(tl.float64), amplitude[1].to(tl.float64)), residual.to(tl.float64)
        b, length = _decide(y, c, v, bits), norm(x)
        e, unsure, energy = minus(y, times(c, b)), 1 - squared(b), length * length
        v += tl.where(v == 0, 1, renewal) * (squared(e) - v)
        z = project(x, feasible)
        g = minus(z, combine(correlate(learned, z), learned))
        noise = v + doubt * squared(c) * at_least(unsure, 0)
        noise += feasible.rounding * feasible.rounding * energy
        q = prior * (1 / m + m * v * reciprocal(energy))
        k = reciprocal(noise / q + at_least(inner(z, g)[0], 0))
        updates += 1
        learned, g = _learn(learned, updates, g, k, tl.minimum(rank, m), feasible)

        f, p = minus(b, inner(u, z)), unsure + shrinkage
        total = evidence + k * (squared(f) + p)
        change = scaled(k * reciprocal(total), minus(times(e, conjugate(f)), scaled(p, c)))
        u = subtract_scaled(u, scaled(-k, conjugate(f)), g)
        w = subtract_scaled(w, scaled(-size, conjugate(change)), u)
        w = restore(subtract_scaled(w, scaled(size * k, conjugate(e)), g), feasible)
        amplitude = (c[0] + change[0]).to(level.dtype), (c[1] + change[1]).to(level.dtype)
        residual, evidence = v.to(level.dtype), total.to(level.dtype)
    return w, u, learned, amplitude, residual, evidence, level, updates
