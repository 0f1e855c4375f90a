import math
from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled, combine, inner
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


class Own(NamedTuple):
    w: np.ndarray
    predictor: np.ndarray
    learned: np.ndarray
    amplitude: np.ndarray
    residual: np.ndarray
    evidence: np.ndarray
    level: np.ndarray
    updates: np.ndarray
    epsilon: float
    bits: float
    renewal: float
    prior: float
    doubt: float
    shrinkage: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    arrays, epsilon = (state[name] for name in Own._fields[:8]), np.finfo(state["w"].dtype).eps
    settings = (float(getattr(former, name)) for name in Own._fields[9:])
    return Own._make((*arrays, float(epsilon), *settings))


@part
def _decide(y: complex, amplitude: complex, residual: float, bits: float) -> complex:
    if bits == 0:
        return 0j
    size = 1 / math.sqrt(bits)
    if amplitude == 0:
        return size * complex(1, bits - 1)
    odds = amplitude.conjugate() * y * (2 * size * reciprocal(residual))
    return size * complex(math.tanh(odds.real), math.tanh(odds.imag) if bits == 2 else 0.0)


@part
def _known_part(out: np.ndarray, t: np.ndarray, learned: np.ndarray, v: np.ndarray) -> None:
    """t ← Wᴴv and out ← Wt."""
    for j in range(len(learned)):
        t[j] = inner(learned[j], v)
    combine(out, t, learned)


@part
def _learn(own: Own, trial: int, g: np.ndarray, k: float, scratch: np.ndarray) -> None:
    """Take k·ggᴴ into WWᴴ, and leave d/k in g."""
    learned, updates = own.learned[trial], own.updates[trial]
    rank, m = learned.shape
    h, t, turn = scratch[2], scratch[3, :rank], scratch[4]
    if updates <= rank:
        add_scaled(learned[int(updates) - 1], None, math.sqrt(k), g)
        return
    _known_part(h, t, learned, g)
    root = math.sqrt(1 + k * inner(t, t).real)
    add_scaled(turn, g, -1 / (root + 1), h)
    for j in range(rank):
        add_scaled(learned[j], None, 1 - own.epsilon, learned[j])
        add_scaled(learned[j], learned[j], k / root * t[j].conjugate(), turn)
    add_scaled(g, g, -1.0, h)
    add_scaled(g, h, math.sqrt(rank / m), g)


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    if not first_level(own.level, trial, now.x):
        return
    w, u, learned = own.w[trial], own.predictor[trial], own.learned[trial]
    z, g, m = scratch[0], scratch[1], len(w)
    unit, size = reciprocal(np.float64(own.level[trial])), norm(feasible.quiescent)
    add_scaled(z, None, unit, now.x)
    y, c, v = now.y * (unit / size), complex(own.amplitude[trial]), np.float64(own.residual[trial])
    b = _decide(y, c, v, own.bits)
    e, unsure, energy = y - c * b, 1 - squared(b), norm(z) ** 2
    v += (own.renewal if v else 1.0) * (squared(e) - v)
    project(z, z, feasible)
    _known_part(g, scratch[3, : len(learned)], learned, z)
    add_scaled(g, z, -1.0, g)
    noise = v + own.doubt * squared(c) * max(unsure, 0.0) + feasible.rounding**2 * energy
    q = own.prior * (1 / m + m * v * reciprocal(energy))
    k = reciprocal(noise / q + max(inner(z, g).real, 0.0))
    own.updates[trial] += 1
    _learn(own, trial, g, k, scratch)

    f, p = b - inner(u, z), unsure + own.shrinkage
    evidence = own.evidence[trial] + k * (squared(f) + p)
    change = (e * f.conjugate() - c * p) * (k * reciprocal(evidence))
    add_scaled(u, u, k * f.conjugate(), g)
    add_scaled(w, w, size * change.conjugate(), u)
    add_scaled(w, w, -size * k * e.conjugate(), g)
    restore(w, feasible)
    own.amplitude[trial], own.residual[trial], own.evidence[trial] = c + change, v, evidence
