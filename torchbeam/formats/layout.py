"""Finding the samples in a file: which variable, which axis, and how I and Q are stored."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.formats.stored import Stored

_FIELD_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("f0", "f1"))


class Wanted(NamedTuple):
    """How many channels a file must have."""

    channels: int
    exactly: bool = True

    def fits(self, length: int, other: int) -> bool:
        return length == self.channels if self.exactly else self.channels <= length <= other

    def __str__(self) -> str:
        count = "1 channel" if self.channels == 1 else f"{self.channels} channels"
        return count if self.exactly else f"at least {count}"


def _fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and the imaginary field of a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _FIELD_PAIRS:
        if names.keys() == {real, imag} and dtype[0] == dtype[1] and dtype[0].kind in "iuf":
            return names[real], names[imag]
    return None


@dataclass(frozen=True)
class Table:
    """A stored array seen as [snapshots, channels]."""

    stored: Stored
    time_axis: int
    channel_axis: int | None  # None for a single channel without an axis of its own
    iq_axis: bool  # the last axis holds I and Q
    dtype: np.dtype
    is_covariance: bool = False

    @property
    def snapshots(self) -> int:
        return self.stored.shape[self.time_axis]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.stored.shape[self.channel_axis]

    @property
    def is_complex(self) -> bool:
        return self.iq_axis or self.dtype.kind in "cV"

    @property
    def part(self) -> np.dtype:
        """The type of I, and of Q."""
        if self.stored.declared is not None:
            return self.stored.declared
        return self.dtype[0] if self.dtype.names else np.empty(0, self.dtype).real.dtype

    @property
    def precision(self) -> np.dtype:
        """The narrowest complex type that holds every value."""
        wide = self.part.itemsize > (4 if self.part.kind == "f" else 2)
        return np.dtype(np.complex128 if wide else np.complex64)

    @property
    def scaling(self) -> tuple[float, float]:
        """The offset that is removed, and the factor that is applied then."""
        half = 2.0 ** (8 * self.part.itemsize - 1)
        integer = self.part.kind in "iu"
        return half * (
            self.part.kind == "u"
        ), 1 / half if integer and self.stored.full_scale else 1.0

    def read(self, start: int, stop: int) -> np.ndarray:
        """[channels, snapshots], complex. Real samples get an imaginary part of 0."""
        index = [slice(None)] * len(self.stored.shape)
        index[self.time_axis] = slice(start, stop)
        values = self.stored.read(tuple(index))
        if fields := _fields(values.dtype):
            parts = [values[name] for name in fields]
        elif self.iq_axis:
            parts = [values[..., 0], values[..., 1]]
        else:
            parts = [values.real, values.imag][: 1 + self.is_complex]
        block = np.zeros((self.channels, values.shape[self.time_axis]), self.precision)
        offset, factor = self.scaling
        for target, part in zip((block.real, block.imag), parts, strict=False):
            with np.errstate(invalid="ignore", over="ignore"):  # Such samples are refused later.
                target[...] = np.moveaxis(part, self.time_axis, -1).reshape(block.shape)
            if offset:
                target -= offset
        return block if factor == 1 else block * factor

    def describe(self) -> dict[str, object]:
        order = "sensors_first" if (self.channel_axis or 0) < self.time_axis else "snapshots_first"
        return {
            "variable": self.stored.name or None,
            "shape": list(self.stored.shape),
            "datatype": self.stored.facts.get("datatype", str(self.dtype)),
            "layout": "covariance" if self.is_covariance else order,
            "iq_last_axis": self.iq_axis,
            "offset_removed": self.scaling[0],
            "scale": self.scaling[1],
        }


def _axes(shape: tuple[int, ...], wanted: Wanted, layout: str) -> list[tuple[int, int | None]]:
    """Each way to take a shape as (time axis, channel axis). Axes of length 1 do not count."""
    long = [axis for axis, length in enumerate(shape) if length != 1]
    if 0 in shape or not shape or len(long) > 2:
        return []
    if wanted == Wanted(1):
        return [(long[0], None)] if len(long) == 1 else []
    if len(long) == 1 and layout == "snapshots_first" and len(shape) == 2:
        long = [0, 1]
    if len(long) < 2:
        return []
    ways = {"snapshots_first": (long[0], long[1]), "sensors_first": (long[1], long[0])}
    if layout in ways:
        time, channel = ways[layout]
        return [(time, channel)] if wanted.fits(shape[channel], shape[channel]) else []
    return [
        (time, channel)
        for time, channel in ways.values()
        if wanted.fits(shape[channel], shape[time])
    ]


def _is_hermitian(table: Table) -> bool:
    matrix = table.read(0, table.snapshots)
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.abs(matrix - matrix.conj().T).max() <= 1e-5 * np.abs(matrix).max())


def _readings(stored: Stored, wanted: Wanted, options: ReadOptions) -> list[Table]:
    """Every way in which `stored` fits. It is only loaded if its shape allows one."""
    layout = options.layout if stored.layout == "auto" else stored.layout
    plain = _axes(stored.shape, wanted, layout)
    paired = _axes(stored.shape[:-1], wanted, layout) if stored.shape[-1:] == (2,) else []
    if not (plain or paired):
        return []
    dtype = stored.dtype
    if dtype.kind not in "iufc" and not _fields(dtype):
        return []
    iq_axis = bool(paired) and dtype.kind in "iuf" and not stored.full_scale
    tables = [Table(stored, *axes, iq_axis, dtype) for axes in (paired if iq_axis else plain)]
    if len(tables) == 2 and tables[0].channels <= MOST_CHANNELS and _is_hermitian(tables[1]):
        return [Table(stored, tables[1].time_axis, tables[1].channel_axis, iq_axis, dtype, True)]
    return [] if layout == "covariance" else tables


def find_table(arrays: list[Stored], wanted: Wanted, options: ReadOptions) -> Table:
    listing = ", ".join(map(str, arrays[:30])) or "no arrays"
    if options.variable:
        arrays = [array for array in arrays if array.name == options.variable]
        if not arrays:
            raise ValueError(f"read.variable={options.variable} is not in it; it holds {listing}")
    fitting = [ways for array in arrays if (ways := _readings(array, wanted, options))]
    # Positions and steering vectors are often saved beside the samples.
    for plausible in (
        lambda table: table.is_complex != options.analytic,
        lambda table: table.snapshots >= table.channels,
    ):
        fitting = [ways for ways in fitting if plausible(ways[0])] or fitting
    if not fitting:
        kind = "a Hermitian matrix" if options.layout == "covariance" else "numbers with an axis"
        raise ValueError(
            f"it holds {', '.join(map(str, arrays[:30])) or listing}, but the array needs {kind} "
            f"of {wanted}; check array.sensors and read.layout, or pick some with channels=[...]"
        )
    if len(fitting) > 1:
        names = ", ".join(str(ways[0].stored) for ways in fitting)
        raise ValueError(f"several variables fit: {names}; choose one with read.variable=NAME")
    table, *others = fitting[0]
    if others:
        raise ValueError(
            f"both axes of {table.stored} fit {wanted}; set read.layout=sensors_first or "
            "read.layout=snapshots_first"
        )
    if table.channels > MOST_CHANNELS:
        raise ValueError(f"{table.stored} has more than the limit of {MOST_CHANNELS} channels")
    if not (table.is_complex or table.is_covariance or options.analytic):
        raise ValueError(
            "its samples are real-valued, but beamforming needs complex baseband (I and Q); for a "
            "narrowband real signal, set read.analytic=true to use its analytic signal"
        )
    if table.is_complex and options.analytic:
        raise ValueError("its samples are complex already; leave out read.analytic")
    return table
