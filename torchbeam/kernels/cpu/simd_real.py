"""The loops of `simd`, for real vectors. The first one sets the length; others may be longer."""

from typing import Any

from numba import types
from numba.core import cgutils

from torchbeam.kernels.cpu.simd import Lanes, intrinsic


@intrinsic
def dot(_: Any, u: Any, v: Any) -> Any:
    """uᵀv."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(context, builder, u.dtype)
        (left, (length,), _), (right, (other,), _) = map(lanes.array, (u, v), values)
        lanes.require(length, other)
        total = cgutils.alloca_once_value(builder, lanes.zeros(lanes.widest))

        def body(start: Any, width: int) -> None:
            lanes.accumulate(total, lanes.load(left, start, width), lanes.load(right, start, width))

        lanes.sweep(length, body)
        result = builder.fadd(*lanes.even_and_odd_sums(builder.load(total)))
        return context.cast(builder, result, u.dtype, types.float64)

    return (types.float64(u, v), emit) if u.dtype == v.dtype else None


@intrinsic
def mix(_: Any, out: Any, a: Any, u: Any, b: Any, v: Any) -> Any:
    """out ← a·u + b·v, and gives ‖out‖², which costs little while the values are at hand.

    `out` may be either of the others.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(context, builder, out.dtype)
        target, (length,), _ = lanes.array(out, values[0])
        terms = []
        for place in (1, 3):
            factor = context.cast(builder, values[place], signature.args[place], out.dtype)
            data, (available,), _ = lanes.array(signature.args[place + 1], values[place + 1])
            lanes.require(length, available)
            terms.append((factor, data))
        energy = cgutils.alloca_once_value(builder, lanes.zeros(lanes.widest))

        def body(start: Any, width: int) -> None:
            total = lanes.zeros(width)
            for factor, data in terms:
                part = lanes.load(data, start, width)
                total = lanes.add_product(total, lanes.spread(factor, width), part)
            lanes.store(total, target, start)
            lanes.accumulate(energy, total, total)

        lanes.sweep(length, body)
        result = builder.fadd(*lanes.even_and_odd_sums(builder.load(energy)))
        return context.cast(builder, result, out.dtype, types.float64)

    same = out.dtype == v.dtype == u.dtype
    return (types.float64(out, a, u, b, v), emit) if same else None


@intrinsic
def combine(_: Any, out: Any, coefficients: Any, rows: Any) -> Any:
    """out ← Σⱼ coefficientⱼ·rowⱼ. `out` must be none of the others."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(context, builder, out.dtype)
        target, (length,), _ = lanes.array(out, values[0])
        factors, (given,), _ = lanes.array(coefficients, values[1])
        data, (count, columns), (stride, _) = lanes.array(rows, values[2])
        lanes.require(count, given)
        lanes.require(length, columns)

        def body(start: Any, width: int) -> None:
            total = cgutils.alloca_once_value(builder, lanes.zeros(width))
            with cgutils.for_range(builder, count) as loop:
                row = cgutils.pointer_add(builder, data, builder.mul(loop.index, stride))
                factor = lanes.spread(builder.load(builder.gep(factors, [loop.index])), width)
                part = lanes.load(row, start, width)
                builder.store(lanes.add_product(builder.load(total), factor, part), total)
            lanes.store(builder.load(total), target, start)

        lanes.sweep(length, body, registers=4)  # Each sum waits for its last product.
        return context.get_dummy_value()

    same = out.dtype == coefficients.dtype == rows.dtype
    return (types.void(out, coefficients, rows), emit) if same else None
