"""Interleaved samples, of a datatype named as SigMF names it."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.formats import stored
from torchbeam.formats.stored import Index, Stored

Reader = Callable[[tuple[int, ...], np.dtype], Callable[[Index], np.ndarray]]


def sample_dtype(datatype: object) -> np.dtype:
    """One sample of one channel."""
    found = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", str(datatype).lower())
    if not found:
        raise ValueError(
            f"the datatype {datatype!r} is unknown; it is c or r, then f32, f64, i8, i16, i32, u8, "
            "u16 or u32, then _le or _be: such as cf32_le, ci16_le or cu8"
        )
    kind, number, order = found.groups()
    part = np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    return np.dtype([("real", part), ("imag", part)]) if kind == "c" else part


def interleaved(size: int, datatype: object, channels: int, reader: Reader, **facts: Any) -> Stored:
    """`size` bytes as [snapshots, channels]."""
    dtype = sample_dtype(datatype)
    snapshots, extra = divmod(size, dtype.itemsize * channels)
    if size <= 0:
        raise ValueError("it is empty; give a recording with samples")
    if extra:
        raise ValueError(
            f"its {size} bytes are not a whole number of snapshots of {channels} {datatype} "
            "channels; it is truncated, or its datatype or number of channels is another"
        )
    shape, facts = (snapshots, channels), {"datatype": datatype, **facts}
    return Stored("", shape, reader(shape, dtype), "snapshots_first", full_scale=True, facts=facts)


def open_raw(path: Path, datatype: str, channels: int) -> list[Stored]:
    return [interleaved(path.stat().st_size, datatype, channels, partial(stored.mapped, path, 0))]
