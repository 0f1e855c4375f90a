"""An array in a file, known by its shape before any of it is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

Index = tuple[slice, ...]
# No deflate stream expands by more than this.
MOST_COMPRESSION = 1040


@dataclass(frozen=True)
class Stored:
    name: str
    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    # Set where the format fixes these, as SigMF does.
    layout: str = "auto"
    full_scale: bool = False  # integers stand for fractions of full scale
    # The type that the file declares, where the values arrive in another.
    declared: np.dtype | None = None
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def dtype(self) -> np.dtype:
        """Finding this out loads an array that cannot be read in parts."""
        return self.read((slice(0, 0),) * len(self.shape)).dtype

    def __str__(self) -> str:
        return f"{self.name} {list(self.shape)}".strip()


def mapped(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: Literal["C", "F"] = "C"
) -> Callable[[Index], np.ndarray]:
    """Read parts of a flat file. It is mapped anew each time, so that its pages are let go."""

    def read(index: Index) -> np.ndarray:
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[index])

    return read


def loaded_once(load: Callable[[], np.ndarray]) -> Callable[[Index], np.ndarray]:
    whole = cache(load)
    return lambda index: whole()[index]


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
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(
            f"cannot be read as {kind} ({reason}); it is truncated, damaged or of another format"
        ) from None
