"""Complex arithmetic. Triton has no complex type, so a value is a pair of real and imaginary parts.

Vectors and matrices have the data's precision. Scalars are in double precision, as on the CPU:
squares then stay in range, and a GPU divides singles only approximately.
"""

from typing import TypeAlias

import triton
import triton.language as tl

# The compiler looks annotations up, and accepts only its own names.
Pair: TypeAlias = tl.tuple


@triton.jit
def conjugate(a: Pair) -> Pair:
    return a[0], -a[1]


@triton.jit
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@triton.jit
def scaled(factor: tl.tensor, u: Pair) -> Pair:
    """For a real factor."""
    return factor.to(u[0].dtype) * u[0], factor.to(u[0].dtype) * u[1]


@triton.jit
def plus(u: Pair, v: Pair) -> Pair:
    return u[0] + v[0], u[1] + v[1]


@triton.jit
def minus(u: Pair, v: Pair) -> Pair:
    return u[0] - v[0], u[1] - v[1]


@triton.jit
def subtract_scaled(u: Pair, factor: Pair, v: Pair) -> Pair:
    """u − factor·v."""
    real, imaginary = factor[0].to(u[0].dtype), factor[1].to(u[0].dtype)
    return u[0] - (real * v[0] - imaginary * v[1]), u[1] - (real * v[1] + imaginary * v[0])


@triton.jit
def squared(a: Pair) -> tl.tensor:
    return a[0] * a[0] + a[1] * a[1]


@triton.jit
def inner(u: Pair, v: Pair) -> Pair:
    """uᴴv."""
    real, imaginary = tl.sum(u[0] * v[0] + u[1] * v[1], 0), tl.sum(u[0] * v[1] - u[1] * v[0], 0)
    return real.to(tl.float64), imaginary.to(tl.float64)


@triton.jit
def norm(u: Pair) -> tl.tensor:
    real, imaginary = u[0].to(tl.float64), u[1].to(tl.float64)
    return tl.sqrt(tl.sum(real * real + imaginary * imaginary, 0))


@triton.jit
def correlate(rows: Pair, v: Pair) -> Pair:
    """rowⱼᴴ·v for every j."""
    real, imaginary = v[0][None, :], v[1][None, :]
    return (
        tl.sum(rows[0] * real + rows[1] * imaginary, 1),
        tl.sum(rows[0] * imaginary - rows[1] * real, 1),
    )


@triton.jit
def combine(coefficients: Pair, rows: Pair) -> Pair:
    """Σⱼ coefficientⱼ·rowⱼ."""
    real, imaginary = coefficients[0][:, None], coefficients[1][:, None]
    return (
        tl.sum(real * rows[0] - imaginary * rows[1], 0),
        tl.sum(real * rows[1] + imaginary * rows[0], 0),
    )


@triton.jit
def subtract_outer(rows: Pair, coefficients: Pair, v: Pair) -> Pair:
    """rowⱼ − coefficientⱼ·v for every j."""
    column = coefficients[0][:, None], coefficients[1][:, None]
    return subtract_scaled(rows, column, (v[0][None, :], v[1][None, :]))


# Registers cannot be indexed at run time, so these four pick with a mask.


@triton.jit
def entry(values: tl.tensor, n: tl.tensor) -> tl.tensor:
    return tl.sum(tl.where(tl.arange(0, values.shape[0]) == n, values, 0), 0).to(tl.float64)


@triton.jit
def with_entry(values: tl.tensor, n: tl.tensor, value: tl.tensor) -> tl.tensor:
    return tl.where(tl.arange(0, values.shape[0]) == n, value.to(values.dtype), values)


@triton.jit
def row(rows: Pair, n: tl.tensor) -> Pair:
    here = tl.arange(0, rows[0].shape[0])[:, None] == n
    return tl.sum(tl.where(here, rows[0], 0), 0), tl.sum(tl.where(here, rows[1], 0), 0)


@triton.jit
def with_row(rows: Pair, n: tl.tensor, v: Pair) -> Pair:
    here = tl.arange(0, rows[0].shape[0])[:, None] == n
    return tl.where(here, v[0][None, :], rows[0]), tl.where(here, v[1][None, :], rows[1])
