import math
from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled
from torchbeam.kernels.cpu.simd_real import combine, dot, mix
from torchbeam.kernels.cpu.steps import Feasible, Snapshot, norm

# Real vectors for each trial: Re ζ and Im ζ, and then c, g, h and t. As in B, a 0 ends each.
_WORK_ROWS = 6
# An unsigned index spares the test for one that counts from the end, which keeps a loop scalar.
_at = np.uintp


class Own(NamedTuple):
    w: np.ndarray
    taps: np.ndarray
    bank: np.ndarray
    energies: np.ndarray
    residual: np.ndarray
    updates: np.ndarray
    order: np.ndarray
    aligning: np.ndarray
    spreading: np.ndarray
    work: np.ndarray
    ones: np.ndarray
    epsilon: float
    renewal: float
    prior: float
    pull: float
    settling: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    arrays = (state[name] for name in Own._fields[:9])
    trials, m = state["taps"].shape
    work = np.zeros((trials, _WORK_ROWS, m), state["taps"].dtype)
    settings = (float(getattr(former, name)) for name in Own._fields[12:])
    epsilon = float(np.finfo(work.dtype).eps)
    return Own._make((*arrays, work, np.ones(m - 1, work.dtype), epsilon, *settings))


@part
def _known_part(out: np.ndarray, t: np.ndarray, bank: np.ndarray, v: np.ndarray) -> None:
    """t ← Bᵀv and out ← Bt."""
    for j in range(len(bank)):
        t[j] = dot(bank[j], v)
    combine(out, t, bank)


@part
def _learn(own: Own, trial: int, p: np.ndarray, noise: float) -> None:
    taps, bank, energies = own.taps[trial], own.bank[trial], own.energies[trial]
    work = own.work[trial]
    c, g, h, t = work[2], work[3], work[4], work[5, : len(bank)]
    mix(c[:-1], 1.0, p, -dot(p, own.ones) / len(p), own.ones)
    _known_part(h, t, bank, c)
    energy = mix(g, 1.0, c, -1.0, h)
    k = 1 / (noise + max(dot(c, g), 0.0))
    weakest = 0
    for j in range(len(bank)):
        if energies[j] < energies[weakest]:
            weakest = j
    if k * energy > 2 * energies[weakest]:
        energies[weakest] = mix(bank[weakest], math.sqrt(k), g, 0.0, g)
    else:
        _known_part(h, t, bank, g)
        root = math.sqrt(1 + k * dot(t, t))
        mix(h, 1.0, g, -1 / (root + 1), h)
        for j in range(len(bank)):
            energies[j] = mix(bank[j], 1 - own.epsilon, bank[j], k / root * t[j], h)
    mix(taps, 1.0, taps, -k * dot(p, taps), g)


@part
def _form_weights(own: Own, trial: int, unspread: np.ndarray) -> None:
    taps, order = own.taps[trial, :-1], own.order[trial]
    w, spreading = own.w[trial], own.spreading[trial]
    d = len(taps)
    sums = own.work[trial, 2]  # conv(s, [1, 1]), scaled; with its reversal it gives that of f
    scale = 1 / (4 * dot(taps, own.ones))
    sums[0], sums[d] = scale * taps[0], scale * taps[d - 1]
    mix(sums[1:d], scale, taps[1:], scale, taps)
    for n in range(d + 1):
        ahead, behind = sums[n], sums[_at(d - n)]
        unspread[_at(order[n])] = complex(ahead + behind, ahead - behind)
    for n in range(d + 1):
        w[n] = unspread[n] * spreading[n]
    sums[d] = 0


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    taps, order, aligning = own.taps[trial, :-1], own.order[trial], own.aligning[trial]
    work = own.work[trial]
    d = len(taps)
    aligned, along_line = scratch[0], scratch[1]
    for n in range(d + 1):
        aligned[n] = now.x[n] * aligning[n]
    for n in range(d + 1):
        along_line[n] = aligned[_at(order[n])]
    xi = aligned[:d]
    add_scaled(xi, along_line[1:], -1.0, along_line)
    size = norm(xi)
    if not size > feasible.rounding * norm(along_line):
        return
    real, imaginary = work[0, :d], work[1, :d]
    half = 0.5 / size
    for n in range(d):
        total, difference = xi[n] + xi[_at(d - 1 - n)], xi[n] - xi[_at(d - 1 - n)]
        real[n] = (total.real + difference.imag) * half
        imaginary[n] = (total.imag - difference.real) * half
    variance = (dot(taps, real) ** 2 + dot(taps, imaginary) ** 2) / 2
    if own.updates[trial]:
        before = min(own.residual[trial] / size, 1.0) ** 2
        variance = before + own.renewal * (variance - before)
    noise = max(variance / own.prior, feasible.rounding)
    for row in range(2):
        _learn(own, trial, work[row, :d], noise)
    own.residual[trial] = math.sqrt(variance) * size
    own.updates[trial] += 1
    if own.updates[trial] > own.settling:
        away, known, t = work[2], work[3], work[5, : own.bank.shape[1]]
        mix(away[:d], 1.0, taps, -1 / math.sqrt(d), own.ones)
        _known_part(known, t, own.bank[trial], away)
        mix(away, 1.0, away, -1.0, known)
        mix(taps, 1.0, taps, -own.pull, away)
    _form_weights(own, trial, scratch[0])
