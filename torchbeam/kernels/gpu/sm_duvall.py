import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import Pair, minus, norm, plus, scaled, times
from torchbeam.kernels.gpu.steps import Feasible, Snapshot, at_least

STATE = ("w", "taps", "bank", "energies", "residual", "updates")
CONSTANTS = ("order", "place", "aligning", "spreading")
SETTINGS = ("rank", "renewal", "prior", "pull", "settling")


@triton.jit
def _picked(values: tl.tensor, index: tl.tensor, is_inside: tl.tensor) -> tl.tensor:
    """values[index], and 0 where that is not inside."""
    return tl.where(is_inside, tl.gather(values, tl.where(is_inside, index, 0).to(tl.int32), 0), 0)


@triton.jit
def _picked_pair(u: Pair, index: tl.tensor, is_inside: tl.tensor) -> Pair:
    return _picked(u[0], index, is_inside), _picked(u[1], index, is_inside)


@triton.jit
def _dot(u: tl.tensor, v: tl.tensor) -> tl.tensor:
    return tl.sum(u * v, 0).to(tl.float64)


@triton.jit
def _known_part(bank: tl.tensor, v: tl.tensor) -> tl.tuple:
    """t = Bᵀv, and Bt."""
    t = tl.sum(bank * v[None, :], 1)
    return t, tl.sum(t[:, None] * bank, 0)


@triton.jit
def _learn(
    own: tl.tuple, p: tl.tensor, noise: tl.tensor, rank: tl.tensor, feasible: Feasible
) -> tl.tuple:
    taps, bank, energies = own
    d = feasible.sensors.to(tl.int32) - 1
    rows = tl.arange(0, bank.shape[0])
    c = tl.where(tl.arange(0, p.shape[0]) < d, p - (tl.sum(p, 0).to(tl.float64) / d).to(p.dtype), 0)
    g = c - _known_part(bank, c)[1]
    k = 1 / (noise + at_least(_dot(c, g), 0))
    least = tl.min(tl.where(rows < rank, energies, float("inf")), 0)
    if k * _dot(g, g) > 2 * least.to(tl.float64):
        weakest = tl.min(tl.where(energies == least, rows, bank.shape[0]), 0)
        bank = tl.where(rows[:, None] == weakest, tl.sqrt(k).to(g.dtype) * g[None, :], bank)
    else:
        t, h = _known_part(bank, g)
        root = tl.sqrt(1 + k * _dot(t, t))
        turn = g - (1 / (root + 1)).to(g.dtype) * h
        bank *= (1 - feasible.epsilon).to(g.dtype)
        bank += ((k / root).to(g.dtype) * t)[:, None] * turn[None, :]
    return taps - (k * _dot(taps, p)).to(g.dtype) * g, bank, tl.sum(bank * bank, 1)


@triton.jit
def _weights(taps: tl.tensor, place: tl.tensor, spreading: Pair, d: tl.tensor) -> Pair:
    n = tl.arange(0, taps.shape[0])
    reversed_taps = _picked(taps, d - 1 - n, n < d)
    f = scaled(
        1 / (4 * tl.sum(taps, 0).to(tl.float64)), (taps + reversed_taps, taps - reversed_taps)
    )
    along_line = plus(_picked_pair(f, place, place < d), _picked_pair(f, place - 1, place > 0))
    return times(along_line, spreading)


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    w, taps, bank, energies, residual, updates = own
    order, place, aligning, spreading = constants
    rank, renewal, prior, pull, settling = settings
    d = feasible.sensors.to(tl.int32) - 1
    n = tl.arange(0, taps.shape[0])
    aligned = _picked_pair(times(now.x, aligning), order, n <= d)
    xi = minus(_picked_pair(aligned, n + 1, n < d), _picked_pair(aligned, n, n < d))
    size = norm(xi)
    if size > feasible.rounding * norm(aligned):
        xi = scaled(1 / (2 * size), xi)
        reversed_xi = _picked_pair(xi, d - 1 - n, n < d)
        total, difference = plus(xi, reversed_xi), minus(xi, reversed_xi)
        real, imaginary = total[0] + difference[1], total[1] - difference[0]
        first, second = _dot(taps, real), _dot(taps, imaginary)
        error = (first * first + second * second) / 2
        before = residual.to(tl.float64) / size
        before = tl.where(before > 1, 1, before * before)
        variance = tl.where(updates == 0, error, before + renewal * (error - before))
        noise = tl.where(variance / prior < feasible.rounding, feasible.rounding, variance / prior)
        columns = tl.minimum(rank, feasible.sensors - 1).to(tl.int32)
        learned = _learn((taps, bank, energies), real, noise, columns, feasible)
        taps, bank, energies = _learn(learned, imaginary, noise, columns, feasible)
        residual = (tl.sqrt(variance) * size).to(residual.dtype)
        updates += 1
        if updates > settling:
            resting = (1 / tl.sqrt(feasible.sensors - 1)).to(taps.dtype)
            away = tl.where(n < d, resting - taps, 0)
            taps += pull.to(taps.dtype) * (away - _known_part(bank, away)[1])
        w = _weights(taps, place, spreading, d)
    return w, taps, bank, energies, residual, updates
