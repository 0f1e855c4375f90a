"""Pieces that several kernels share."""

from typing import NamedTuple

import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import (
    Pair,
    combine,
    conjugate,
    correlate,
    minus,
    norm,
    plus,
    scaled,
    squared,
)


class Snapshot(NamedTuple):
    x: Pair
    y: Pair
    delta: tl.tensor


class Feasible(NamedTuple):
    quiescent: Pair
    basis: Pair
    sensors: tl.tensor
    epsilon: tl.tensor
    rounding: tl.tensor


@triton.jit
def at_least(value: tl.tensor, least: tl.tensor) -> tl.tensor:
    """Unlike tl.maximum, this keeps NaN, and does not round a literal to single precision."""
    least = tl.full((), least, tl.float64)
    return tl.where(value < least, least, value)


@triton.jit
def reciprocal(value: tl.tensor) -> tl.tensor:
    inverse = 1 / value.to(tl.float64)
    return tl.where(inverse == float("inf"), 0, inverse)


@triton.jit
def project(u: Pair, feasible: Feasible) -> Pair:
    return minus(u, combine(correlate(feasible.basis, u), feasible.basis))


@triton.jit
def restore(w: Pair, feasible: Feasible) -> Pair:
    return plus(project(w, feasible), feasible.quiescent)


@triton.jit
def excess(now: Snapshot) -> Pair:
    """c = (1 − δ/|y|)·y*."""
    return scaled(1 - now.delta * reciprocal(tl.sqrt(squared(now.y))), conjugate(now.y))


@triton.jit
def inverse_energy(projected: Pair, floor: tl.tensor) -> tl.tensor:
    length = norm(projected)
    return tl.where(length <= floor, 0, 1 / (length * length))


@triton.jit
def first_level(level: tl.tensor, x: Pair) -> tuple[tl.tensor, tl.tensor]:
    """‖x‖ of the first snapshot that is not silent, and whether this one is audible."""
    length = norm(x).to(level.dtype)
    return tl.where(level == 0, length, level), length != 0
