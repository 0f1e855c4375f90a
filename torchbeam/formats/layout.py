"""Which axis of an array holds the sensors, which hold time, and where I and Q are."""

import math
from typing import NamedTuple

import numpy as np

from torchbeam.formats import stored as arrays
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.formats.stored import Stored
from torchbeam.formats.table import Table, iq_fields


class Wanted(NamedTuple):
    """How many channels a file must have."""

    channels: int
    exactly: bool = True

    def fits(self, length: int, other: int) -> bool:
        return length == self.channels if self.exactly else self.channels <= length <= other

    def __str__(self) -> str:
        count = "1 channel" if self.channels == 1 else f"{self.channels} channels"
        return count if self.exactly else f"at least {count}"


def _sensor_axes(stored: Stored, wanted: Wanted, options: ReadOptions) -> list[int | None]:
    """Each axis that could hold the sensors. Those of length 1 do not count."""
    shape, total = stored.shape, math.prod(stored.shape)
    long = [axis for axis, length in enumerate(shape) if length != 1]
    named = stored.sensor_axis if options.sensor_axis is None else options.sensor_axis
    if named is not None:
        fits = -len(shape) <= named < len(shape) and wanted.fits(shape[named], shape[named])
        return [named % len(shape)] if fits else []
    if wanted == Wanted(1):
        return [None] if len(long) == 1 else []
    if options.layout in ("sensors_first", "snapshots_first"):
        axes = list(range(2)) if len(shape) == 2 else long
        axes = axes[:1] if options.layout == "sensors_first" else axes[-1:]
        return [axis for axis in axes if wanted.fits(shape[axis], shape[axis])]
    return [axis for axis in long if wanted.fits(shape[axis], total // shape[axis])]


def _table(stored: Stored, axis: int | None, options: ReadOptions, iq: str | None) -> Table:
    times = [k for k, length in enumerate(stored.shape) if k != axis and length != 1]
    first_fastest = (stored.order if options.order == "auto" else options.order) == "F"
    return Table(stored, axis, tuple(times[::-1] if first_fastest else times), iq=iq)


def paired_along(stored: Stored, axis: int, iq: str) -> Stored:
    """I and Q that alternate along an axis, or for lanes fill a half of it each."""
    length = stored.shape[axis]
    halves = (range(length // 2), range(length // 2, length))
    parts = halves if iq == "lanes" else (range(0, length, 2), range(1, length, 2))
    return arrays.from_parts(stored.name, *(arrays.along(stored, axis, part) for part in parts))


def _is_hermitian(matrix: np.ndarray) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        return bool(np.abs(matrix - matrix.conj().T).max() <= 1e-5 * np.abs(matrix).max())


def _as_covariance(
    stored: Stored, wanted: Wanted, options: ReadOptions, iq: str | None
) -> list[Table]:
    """One Hermitian matrix or, if the layout says so, a stack of them, side by side."""
    long = [axis for axis, length in enumerate(stored.shape) if length != 1]
    if options.layout not in ("auto", "covariance") or options.sensor_axis is not None:
        return []
    if len(long) < 2 or (len(long) > 2 and options.layout == "auto"):
        return []
    row, column = long[:2] if stored.order == "F" else long[-2:]
    m = stored.shape[row]
    if m != stored.shape[column] or m > MOST_CHANNELS or not wanted.fits(m, m):
        return []
    rest = [axis for axis in long if axis not in (row, column)]
    table = Table(stored, row, (*rest, column), is_covariance=True, iq=iq)
    return [table] if _is_hermitian(table.read(0, m)) else []


def _ways(
    stored: Stored, wanted: Wanted, options: ReadOptions, iq: str | None = None
) -> list[Table]:
    covariance = _as_covariance(stored, wanted, options, iq)
    if covariance or options.layout == "covariance":
        return covariance
    return [_table(stored, axis, options, iq) for axis in _sensor_axes(stored, wanted, options)]


def _doubled(stored: Stored, wanted: Wanted, options: ReadOptions) -> list[Table]:
    """Twice as many real columns as there are channels."""
    iq = "pairs" if options.iq == "auto" else options.iq
    axes = _sensor_axes(stored, wanted._replace(channels=2 * wanted.channels), options)
    even = (axis for axis in axes if axis is not None and stored.shape[axis] % 2 == 0)
    return [_table(paired_along(stored, axis, iq), axis, options, iq) for axis in even]


def _indexed(stored: Stored, index: dict[int, int]) -> Stored | None:
    for axis, entry in index.items():
        if not -len(stored.shape) <= axis < len(stored.shape) or entry >= stored.shape[axis]:
            return None
        stored = arrays.along(stored, axis % len(stored.shape), range(entry, entry + 1))
    return stored


def readings(whole: Stored, wanted: Wanted, options: ReadOptions) -> list[Table]:
    """Every way in which an array fits."""
    stored = _indexed(whole, options.index or {})
    if stored is None or stored.problem or not stored.shape or 0 in stored.shape:
        return []
    is_real = stored.dtype.kind in "iuf"
    if not (is_real or stored.dtype.kind == "c" or iq_fields(stored.dtype)):
        return []
    if not is_real or stored.full_scale:
        return _ways(stored, wanted, options)
    if options.iq != "auto":
        return _doubled(stored, wanted, options)
    if stored.sensor_axis is not None:
        return _ways(stored, wanted, options)
    last = len(stored.shape) - 1
    for axis in range(last, last - 1 if options.analytic else -1, -1):
        if stored.shape[axis] == 2:
            iq = "last axis" if axis == last else f"axis {axis}"
            ways = _ways(paired_along(stored, axis, "pairs"), wanted, options, iq)
            # A bare [m, 2] is more likely positions, and [n, 2] two real channels.
            if ways := [way for way in ways if way.time_axes]:
                return ways
    plain = _ways(stored, wanted, options)
    return plain or (
        _doubled(stored, wanted, options) if wanted.exactly and not options.analytic else []
    )


def improperness(table: Table) -> float:
    """Near 0 for true I and Q of most signals, and far from it if they are paired wrongly."""
    x = np.nan_to_num(table.read(0, min(table.snapshots, 4096))).astype(np.complex128)
    with np.errstate(all="ignore"):
        x -= x.mean(1, keepdims=True)
        return float(np.linalg.norm(x @ x.T) / np.linalg.norm(x @ x.conj().T))
