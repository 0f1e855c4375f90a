"""The three loops over complex vectors in which the kernels spend their time.

They are written as LLVM vector code, because the auto-vectoriser leaves short and odd lengths
scalar. Each takes arrays whose last axis is contiguous, and works in their precision.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_WIDEST_BYTES = 64  # LLVM splits this where the registers are narrower.
intrinsic: Any = extending.intrinsic  # Its own type takes the first argument for the caller's.
_FLAGS = ("contract",)  # Any more would assume that there is no NaN.


class Lanes:
    """Emits operations on runs of numbers. Complex ones are stored as real, imaginary, real, ..."""

    def __init__(self, context: Any, builder: Any, dtype: Any) -> None:
        self.context, self.builder, self.dtype = context, builder, dtype
        self.parts = 2 if isinstance(dtype, types.Complex) else 1
        self.real = context.get_value_type(dtype.underlying_float if self.parts == 2 else dtype)
        self.widest = 8 * _WIDEST_BYTES // dtype.bitwidth

    def array(self, kind: Any, value: Any) -> tuple[Any, list[Any], list[Any]]:
        """Its data, shape and strides."""
        array = self.context.make_array(kind)(self.context, self.builder, value)
        return array.data, *(
            cgutils.unpack_tuple(self.builder, part) for part in (array.shape, array.strides)
        )

    def require(self, needed: Any, available: Any) -> None:
        if self.context.enable_boundscheck:
            limit = self.builder.add(available, available.type(1))
            cgutils.do_boundscheck(self.context, self.builder, needed, limit)

    def sweep(self, length: Any, body: Callable[[Any, int], None], registers: int = 1) -> None:
        """Call `body(start, width)` on full registers, then on halves of one for what is left."""
        builder, width = self.builder, registers * self.widest
        full = builder.and_(length, length.type(-width))
        with cgutils.for_range_slice(builder, length.type(0), full, length.type(width)) as (at, _):
            body(at, width)
        while width := width // 2:
            with builder.if_then(
                cgutils.is_true(builder, builder.and_(length, length.type(width)))
            ):
                body(builder.and_(length, length.type(-2 * width)), width)

    def zeros(self, width: int) -> Any:
        return ir.Constant(ir.VectorType(self.real, self.parts * width), None)

    def _pointer(self, data: Any, start: Any, width: int) -> Any:
        place = self.builder.gep(data, [start])
        return self.builder.bitcast(place, self.zeros(width).type.as_pointer())

    def load(self, data: Any, start: Any, width: int) -> Any:
        return self.builder.load(self._pointer(data, start, width), align=4)

    def store(self, values: Any, data: Any, start: Any) -> None:
        self.builder.store(
            values, self._pointer(data, start, values.type.count // self.parts), align=4
        )

    def pick(self, first: Any, lanes: list[int], second: Any = None) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
        return self.builder.shuffle_vector(first, first if second is None else second, mask)

    def swapped(self, values: Any) -> Any:
        return self.pick(values, [lane ^ 1 for lane in range(values.type.count)])

    def times_j(self, values: Any) -> Any:
        count = values.type.count
        lanes = [lane - 1 if lane % 2 else count + lane + 1 for lane in range(count)]
        return self.pick(values, lanes, self.builder.fneg(values))

    def spread(self, scalar: Any, width: int) -> Any:
        first = self.builder.insert_element(self.zeros(width), scalar, ir.IntType(32)(0))
        return self.pick(first, [0] * self.parts * width)

    def add_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(a, b, flags=_FLAGS), flags=_FLAGS)

    def accumulate(self, total: Any, a: Any, b: Any) -> None:
        """total += a·b, lane by lane; a narrow product goes into the first lanes."""
        held, count = self.builder.load(total), a.type.count
        lanes = [min(lane, count) for lane in range(held.type.count)]
        a, b = (self.pick(part, lanes, self.zeros(count // self.parts)) for part in (a, b))
        self.builder.store(self.add_product(held, a, b), total)

    def even_and_odd_sums(self, values: Any) -> list[Any]:
        while (half := values.type.count // 2) > 1:
            low, high = (self.pick(values, list(range(k, k + half))) for k in (0, half))
            values = self.builder.fadd(low, high)
        return [self.builder.extract_element(values, ir.IntType(32)(k)) for k in (0, 1)]


@intrinsic
def inner(_: Any, u: Any, v: Any) -> Any:
    """uᴴv."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(context, builder, u.dtype)
        (left, (length,), _), (right, (other,), _) = map(lanes.array, (u, v), values)
        lanes.require(length, other)
        straight, crossed = (
            cgutils.alloca_once_value(builder, lanes.zeros(lanes.widest)) for _ in range(2)
        )

        def body(start: Any, width: int) -> None:
            a, b = lanes.load(left, start, width), lanes.load(right, start, width)
            lanes.accumulate(straight, a, b)
            lanes.accumulate(crossed, a, lanes.swapped(b))

        lanes.sweep(length, body)
        result = context.make_complex(builder, u.dtype)
        result.real = builder.fadd(*lanes.even_and_odd_sums(builder.load(straight)))
        result.imag = builder.fsub(*lanes.even_and_odd_sums(builder.load(crossed)))
        return context.cast(builder, result._getvalue(), u.dtype, types.complex128)

    return (types.complex128(u, v), emit) if u.dtype == v.dtype else None


@intrinsic
def add_scaled(_: Any, out: Any, u: Any, scale: Any, v: Any) -> Any:
    """out ← u + scale·v. `out` may be either of the others, and None for u means 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(context, builder, out.dtype)
        factor = context.cast(builder, values[2], scale, out.dtype)
        factor = context.make_complex(builder, out.dtype, factor)
        target, (length,), _ = lanes.array(out, values[0])
        step, (available,), _ = lanes.array(v, values[3])
        lanes.require(length, available)
        if u != types.none:
            base, (available,), _ = lanes.array(u, values[1])
            lanes.require(length, available)

        def body(start: Any, width: int) -> None:
            total = lanes.zeros(width) if u == types.none else lanes.load(base, start, width)
            part = lanes.load(step, start, width)
            total = lanes.add_product(total, lanes.spread(factor.real, width), part)
            total = lanes.add_product(total, lanes.spread(factor.imag, width), lanes.times_j(part))
            lanes.store(total, target, start)

        lanes.sweep(length, body)
        return context.get_dummy_value()

    same = out.dtype == v.dtype == getattr(u, "dtype", v.dtype)
    return (types.void(out, u, scale, v), emit) if same else None


@intrinsic
def combine(_: Any, out: Any, coefficients: Any, rows: Any) -> Any:
    """out ← Σⱼ coefficientⱼ·rowⱼ. `out` must be none of the others; coefficients may be strided."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = Lanes(context, builder, out.dtype)
        (
            (target, (length,), _),
            (factors, (given,), (gap,)),
            (data, (count, columns), (stride, _)),
        ) = map(lanes.array, signature.args, values)
        lanes.require(count, given)
        lanes.require(length, columns)

        def body(start: Any, width: int) -> None:
            sums = [cgutils.alloca_once_value(builder, lanes.zeros(width)) for _ in range(2)]
            with cgutils.for_range(builder, count) as loop:
                row = cgutils.pointer_add(builder, data, builder.mul(loop.index, stride))
                part = lanes.load(row, start, width)
                factor = builder.load(
                    cgutils.pointer_add(builder, factors, builder.mul(loop.index, gap))
                )
                for k, total in enumerate(sums):
                    scalar = lanes.spread(builder.extract_value(factor, k), width)
                    builder.store(lanes.add_product(builder.load(total), scalar, part), total)
            real, imaginary = map(builder.load, sums)
            lanes.store(builder.fadd(real, lanes.times_j(imaginary)), target, start)

        lanes.sweep(length, body, registers=2)  # Each sum waits for its last product.
        return context.get_dummy_value()

    same = out.dtype == coefficients.dtype == rows.dtype
    return (types.void(out, coefficients, rows), emit) if same else None


@intrinsic
def prefetch(_: Any, u: Any) -> Any:
    """Ask for u to be brought into the cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, word = Lanes(context, builder, u.dtype), ir.IntType(32)
        data, (length,), _ = lanes.array(u, values[0])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        line = length.type(lanes.widest)
        with cgutils.for_range_slice(builder, length.type(0), length, line) as (at, _):
            place = builder.bitcast(builder.gep(data, [at]), cgutils.voidptr_t)
            builder.call(hint, [place, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(u), emit
