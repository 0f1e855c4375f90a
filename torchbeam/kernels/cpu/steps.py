"""Pieces that several kernels share. Scalars are in double precision, whatever the data's."""

import math
from typing import NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part, rare_part
from torchbeam.kernels.cpu.simd import add_scaled, inner

SCRATCH_ROWS = 36


class Snapshot(NamedTuple):
    x: np.ndarray
    y: complex
    delta: float


class Feasible(NamedTuple):
    """One trial's, or with a first axis those of all."""

    quiescent: np.ndarray
    basis: np.ndarray
    rounding: float


@part
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def magnitude(value: complex) -> float:
    square = squared(value)
    return math.sqrt(square) if 1e-290 < square < 1e290 else abs(value)


@part
def reciprocal(value: float) -> float:
    inverse = 1 / value
    return 0.0 if inverse == np.inf else inverse


@rare_part
def _energy_in_double(u: np.ndarray) -> float:
    energy = 0.0
    for n in range(len(u)):
        energy += squared(np.complex128(u[n]))
    return energy


@part
def norm(u: np.ndarray) -> float:
    energy = inner(u, u).real
    # Beyond these, single precision may have run out of range.
    return math.sqrt(energy if 1e-30 < energy < 1e30 else _energy_in_double(u))


@part
def project(out: np.ndarray, u: np.ndarray, feasible: Feasible) -> None:
    """out ← Pu, one row of the orthonormal basis after another."""
    for k in range(len(feasible.basis)):
        column, source = feasible.basis[k], out if k else u
        add_scaled(out, source, -inner(column, source), column)


@part
def restore(w: np.ndarray, feasible: Feasible) -> None:
    project(w, w, feasible)
    add_scaled(w, w, 1.0, feasible.quiescent)


@part
def excess(snapshot: Snapshot) -> complex:
    """c = (1 − δ/|y|)·y*."""
    return snapshot.y.conjugate() * (1 - snapshot.delta * reciprocal(magnitude(snapshot.y)))


@part
def inverse_energy(projected: np.ndarray, floor: float) -> float:
    length = norm(projected)
    return 0.0 if length <= floor else 1 / (length * length)


@part
def first_level(level: np.ndarray, trial: int, x: np.ndarray) -> bool:
    """Keep ‖x‖ if it is the first that is not 0, and say whether x is audible."""
    length = norm(x)
    if level[trial] == 0:
        level[trial] = length
    return length != 0
