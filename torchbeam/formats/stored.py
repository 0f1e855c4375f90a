"""An array in a file, known by its shape before any of it is read."""

import math
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import FileChanged
from torchbeam.settings.text import printable

Index = tuple[slice, ...]
Bytes = Callable[[], np.ndarray]
# No deflate stream expands by more than this.
MOST_COMPRESSION = 1040
# Of one cell or struct. Listing more would take minutes.
MOST_PARTS = 50_000


@dataclass(frozen=True)
class Stored:
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    sensor_axis: int | None = None  # where the format fixes it
    full_scale: bool = False  # integers stand for fractions of full scale
    order: str = "C"  # which of several time axes runs fastest: the last, or for "F" the first
    facts: Facts = Facts()
    problem: str = ""  # why it cannot be read

    def whole(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))

    def __str__(self) -> str:
        state = f"({self.problem})" if self.problem else list(self.shape)
        return printable(f"{self.name} {state}".strip())


def dotted(name: str) -> str:
    """s(2).x, c{1} and /group/x as they are listed: s.2.x, c.1 and group.x."""
    return re.sub(r"[/{(]", ".", re.sub(r"[})]", "", name)).strip(".")


def unreadable(name: str, problem: str) -> Stored:
    return Stored(name, (), np.dtype(bool), lambda _: np.array(False), problem=problem)


def in_memory(name: str, values: np.ndarray) -> Stored:
    return Stored(name, values.shape, values.dtype, values.__getitem__)


def iq_dtype(part: np.dtype) -> np.dtype:
    return np.dtype([("real", part), ("imag", part)])


def from_parts(name: str, real: Stored, imag: Stored) -> Stored:
    """One complex array, from I and Q that are kept apart."""
    dtype = iq_dtype(np.result_type(real.dtype, imag.dtype))

    def read(index: Index) -> np.ndarray:
        first = real.read(index)
        values = np.empty(first.shape, dtype)
        values["real"], values["imag"] = first, imag.read(index)
        return values

    return replace(real, name=name, dtype=dtype, read=read)


def along(stored: Stored, axis: int, taken: range) -> Stored:
    """Some of the entries of one axis."""

    def read(index: Index) -> np.ndarray:
        part = taken[index[axis]]
        return stored.read(
            (*index[:axis], slice(part.start, part.stop, part.step), *index[axis + 1 :])
        )

    shape = (*stored.shape[:axis], len(taken), *stored.shape[axis + 1 :])
    return replace(stored, shape=shape, read=read)


def flat(
    content: Bytes,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    order: Literal["C", "F"] = "C",
    strides: tuple[int, ...] | None = None,
) -> Stored:
    """An array that lies in plain bytes."""

    def read(index: Index) -> np.ndarray:
        return np.ndarray(shape, dtype, content(), offset, strides, order)[index]

    return Stored("", shape, dtype, read)


def loaded_once(load: Callable[[], np.ndarray]) -> Callable[[Index], np.ndarray]:
    whole = cache(load)
    return lambda index: whole()[index]


def require_deflated(member: zipfile.ZipInfo) -> None:
    """zipfile expands the other kinds without a limit."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed with bzip2 or LZMA; pack it again with plain deflate")


def require_bytes(shape: tuple[int, ...], itemsize: int, available: int) -> None:
    claimed = math.prod(shape) * itemsize
    if claimed > available:
        raise ValueError(
            f"its header claims {list(shape)}, which is more data than the file holds; it is "
            "truncated or damaged, so copy or save it again"
        )


@contextmanager
def parsed_as(kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    try:
        yield
    except FileChanged:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"cannot be read as {kind} ({reason}); it is truncated, damaged or of another format"
        ) from None
