"""JIO-SM-SG as others would write it, for the benchmark. Each returns the final weights."""

import numba
import numpy as np

RANK, ALPHA, BETA, NOISE_POWER = 5, 22.0, 0.99, 0.1
GAIN = (ALPHA * NOISE_POWER) ** 0.5


def subarray_start(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T as [m, r] and ā, for a steering vector of unit norm."""
    groups = np.arange(len(a)) * RANK // len(a)
    bank = a[:, None] * (groups[:, None] == np.arange(RANK))
    bank /= np.linalg.norm(bank, axis=0)
    return bank, bank.conj().T @ a


def numpy_loop(x: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Table 1, a trial and a snapshot at a time, with its constants taken out of the loop."""
    first_bank, reduced_a = subarray_start(a)
    weights = np.empty((len(x), len(a)), x.dtype)
    for trial, snapshots in enumerate(x):
        bank, reduced_w, delta = first_bank.copy(), reduced_a.copy(), GAIN
        for now in snapshots:
            reduced_x = bank.conj().T @ now
            y = np.vdot(reduced_w, reduced_x)
            delta = BETA * delta + (1 - BETA) * GAIN * np.linalg.norm(bank @ reduced_w)
            if abs(y) >= delta:
                c = (1 - delta / abs(y)) * y.conjugate()
                free = now - a * np.vdot(a, now)
                reduced_free = reduced_x - reduced_a * np.vdot(reduced_a, reduced_x)
                energy = np.vdot(reduced_w, reduced_w).real * np.vdot(free, free).real
                bank -= np.outer(c / energy * free, reduced_w.conj())
                reduced_w -= c / np.vdot(reduced_free, reduced_free).real * reduced_free
        weights[trial] = bank @ reduced_w
    return weights


@numba.njit(fastmath=True, inline="always")
def _inner(u: np.ndarray, v: np.ndarray) -> np.complex64:
    total = np.complex64(0)
    for n in range(len(u)):
        total += np.conj(u[n]) * v[n]
    return total


@numba.njit(fastmath=True, parallel=True, cache=True)
def _fused(
    x: np.ndarray, a: np.ndarray, first_rows: np.ndarray, reduced_a: np.ndarray
) -> np.ndarray:
    trials, snapshots, m = x.shape
    weights = np.empty((trials, m), x.dtype)
    for trial in numba.prange(trials):
        rows, reduced_w, w = first_rows.copy(), reduced_a.copy(), a.copy()
        free, reduced = np.empty_like(a), np.empty_like(reduced_a)
        delta, length = GAIN, 1.0
        for i in range(snapshots):
            now = x[trial, i]
            y = _inner(w, now)
            delta = BETA * delta + (1 - BETA) * GAIN * length
            if abs(y) < delta:
                continue
            c, along = (1 - delta / abs(y)) * np.conj(y), _inner(a, now)
            for n in range(m):
                free[n] = now[n] - a[n] * along
            for j in range(RANK):
                reduced[j] = _inner(rows[j], now)
            along = _inner(reduced_a, reduced)
            for j in range(RANK):
                reduced[j] -= reduced_a[j] * along
            bank_step = c / (_inner(reduced_w, reduced_w).real * _inner(free, free).real)
            filter_step = c / _inner(reduced, reduced).real
            w[:] = 0
            for j in range(RANK):
                share = np.complex64(bank_step * np.conj(reduced_w[j]))
                reduced_w[j] -= filter_step * reduced[j]
                for n in range(m):
                    rows[j, n] -= share * free[n]
                    w[n] += rows[j, n] * reduced_w[j]
            length = np.sqrt(_inner(w, w).real)
        weights[trial] = w
    return weights


def numba_loop(x: np.ndarray, a: np.ndarray) -> np.ndarray:
    """One compiled loop over complex64 data, on every core, that keeps w and ‖w‖."""
    bank, reduced_a = subarray_start(a)
    return _fused(x, a, np.ascontiguousarray(bank.T), reduced_a)
