"""A stored array of any shape, seen as channels against snapshots."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from torchbeam.formats.facts import Facts
from torchbeam.formats.stored import Stored

_FIELD_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("f0", "f1"))
_SNAPSHOTS_FOR_ZERO = 1 << 15  # enough to tell half a count in the mean
_SNAPSHOTS_FOR_WRAP = 1 << 9  # Wrapped counts show at once.


def iq_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and the imaginary field of a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _FIELD_PAIRS:
        if names.keys() == {real, imag} and dtype[0] == dtype[1] and dtype[0].kind in "iuf":
            return names[real], names[imag]
    return None


def _boxes(start: int, stop: int, lengths: list[int]) -> Iterator[tuple[slice, ...]]:
    """Rectangular pieces that cover a stretch of axes that run on, the last the fastest."""
    if not lengths:
        yield ()
        return
    inner = math.prod(lengths[1:])
    while start < stop:
        row, within = divmod(start, inner)
        if rows := 0 if within else (stop - start) // inner:
            yield (slice(row, row + rows), *(slice(0, length) for length in lengths[1:]))
            start += rows * inner
        else:
            end = min(inner, within + stop - start)
            yield from ((slice(row, row + 1), *box) for box in _boxes(within, end, lengths[1:]))
            start += end - within


@dataclass(frozen=True)
class Table:
    stored: Stored
    channel_axis: int | None  # None for a single channel without an axis of its own
    time_axes: tuple[int, ...]  # the slowest first
    is_covariance: bool = False
    zero: float = 0.0  # the count that stands for 0
    wrap: float = 0.0  # where signed counts that were stored as unsigned come round
    iq: str | None = None  # how real numbers were paired, if they were

    @property
    def snapshots(self) -> int:
        return math.prod(self.stored.shape[axis] for axis in self.time_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.stored.shape[self.channel_axis]

    @property
    def facts(self) -> Facts:
        return self.stored.facts

    @property
    def is_complex(self) -> bool:
        return self.stored.dtype.kind in "cV"

    @property
    def part(self) -> np.dtype:
        """The type of I, and of Q."""
        dtype = self.stored.dtype
        return dtype[0] if dtype.names else np.empty(0, dtype).real.dtype

    @property
    def precision(self) -> np.dtype:
        """The narrowest complex type that holds every value."""
        wide = self.part.itemsize > (4 if self.part.kind == "f" else 2)
        return np.dtype(np.complex128 if wide else np.complex64)

    @property
    def scale(self) -> float:
        integer = self.part.kind in "iu"
        return 2.0 ** (1 - 8 * self.part.itemsize) if integer and self.stored.full_scale else 1.0

    def read(self, start: int, stop: int) -> np.ndarray:
        """[channels, snapshots], complex. Real samples get an imaginary part of 0."""
        shape = self.stored.shape
        block = np.empty((self.channels, stop - start), self.precision)
        done = 0
        others = [axis for axis in range(len(shape)) if axis not in self.time_axes]
        for box in _boxes(start, stop, [shape[axis] for axis in self.time_axes]):
            spans = dict(zip(self.time_axes, box, strict=True))
            values = self.stored.read(
                tuple(spans.get(axis, slice(0, n)) for axis, n in enumerate(shape))
            )
            values = values.transpose(*others, *self.time_axes).reshape(self.channels, -1)
            self._convert(values, block[:, done : done + values.shape[1]])
            done += values.shape[1]
        parts = block.view(block.real.dtype) if self.is_complex else block.real
        if self.wrap:
            parts -= self.wrap * (parts >= self.wrap / 2)
        if self.zero:
            parts -= self.zero
        if self.scale != 1:
            parts *= self.scale
        return block

    @np.errstate(invalid="ignore", over="ignore")  # Such samples are refused later.
    def _convert(self, values: np.ndarray, target: np.ndarray) -> None:
        fields = iq_fields(values.dtype)
        if not fields:
            target[...] = values
        elif (
            fields == values.dtype.names
            and 2 * self.part.itemsize == values.itemsize == target.itemsize
            and self.part.kind == "f"
        ):
            target[...] = values.view(target.dtype.newbyteorder(self.part.byteorder))
        else:
            target.real, target.imag = values[fields[0]], values[fields[1]]

    def unwrapped(self) -> "Table":
        """Signed counts that were read as unsigned lie at both ends of the range."""
        if self.is_covariance:
            return self
        x = self.read(0, min(self.snapshots, _SNAPSHOTS_FOR_WRAP)) / self.scale
        counts = np.vstack([x.real, x.imag]) if self.is_complex else x.real
        if not (counts.size >= 256 and counts.min() >= 0 and (counts == counts.round()).all()):
            return self
        wrap = next((2.0**bits for bits in (8, 12, 14, 16, 24, 32) if counts.max() < 2**bits), 0.0)
        low, quarter, middle, three, high = np.histogram(
            counts, wrap * np.array([0, 1, 6, 10, 15, 16]) / 16 if wrap else 5
        )[0]
        # Clipping piles counts up at the very ends. Wrapped ones are as common just inside them.
        ends = np.count_nonzero((counts == 0) | (counts == wrap - 1))
        if (
            not wrap
            or min(low, high) < counts.size / 16
            or middle > min(quarter, three) / 8
            or ends > 0.6 * (low + high)
        ):
            return self
        if middle > counts.size / 50 or len(np.unique(counts)) < 8:
            return self
        return replace(self, wrap=wrap)

    def with_zero(self) -> "Table":
        """Find what unsigned counts swing about: a converter may fill only some of the bits, and
        some put their zero between two counts. Half the type's range holds unless refuted."""
        if self.part.kind != "u" or self.wrap:
            return self
        x = self.read(0, min(self.snapshots, _SNAPSHOTS_FOR_ZERO)) / self.scale
        counts = np.vstack([x.real, x.imag] if self.is_complex else [x.real]).astype(float)
        counts, bits = counts[np.ptp(counts, axis=1) > 0], 8 * self.part.itemsize
        zero = 2.0 ** (bits - 1)
        if counts.size and counts.shape[1] > 1:
            (rows, n), mean = counts.shape, counts.mean(1)
            spread = np.atleast_2d(np.cov(counts))
            # Rounding adds 1/12. Few snapshots say nothing sure about the quiet directions.
            floor = 1 / 12 + (n < 4 * rows) * np.trace(spread) / rows
            weight = n * np.linalg.inv(spread + floor * np.eye(rows))

            def misfit(level: float) -> float:
                return float((mean - level) @ weight @ (mean - level))

            free = float(weight.sum(0) @ mean / weight.sum())
            best = min((2.0**b - half for b in range(bits) for half in (0, 0.5)), key=misfit)
            if misfit(free) < 4 * rows + 20 < misfit(best):
                best = free
            zero = best if misfit(best) < 0.5 * misfit(zero) - 10 else zero
        return replace(self, zero=zero)

    def describe(self) -> dict[str, object]:
        first = (self.channel_axis or 0) < min(self.time_axes, default=0)
        order = "sensors_first" if first else "snapshots_first"
        return {
            "variable": self.stored.name or None,
            "shape": list(self.stored.shape),
            "datatype": self.facts.datatype or str(self.part if self.iq else self.stored.dtype),
            "layout": "covariance" if self.is_covariance else order,
            "sensor_axis": self.channel_axis,
            "time_axes": list(self.time_axes),
            "iq_last_axis": self.iq == "last axis",
            "iq": self.iq,
            "offset_removed": self.zero,
            "scale": self.scale,
        }
