"""Moving one trial's values between memory and registers, padded with zeros to powers of two."""

from dataclasses import dataclass

import triton
import triton.language as tl


@dataclass(frozen=True)
class Layout:
    """Known when the kernel is compiled. An axis that a value lacks has a padded size of 0."""

    parts: int  # 2 if it is complex
    rows: int
    columns: int
    padded_rows: int
    padded_columns: int

    @classmethod
    def of(cls, shape: tuple[int, ...], is_complex: bool) -> "Layout":
        padded = (0, 0, *(triton.next_power_of_2(n or 1) for n in shape))
        return cls(1 + is_complex, *(1, 1, *shape)[-2:], *padded[-2:])

    @property
    def padded_size(self) -> int:
        return self.parts * (self.padded_rows or 1) * (self.padded_columns or 1)


@triton.jit
def _places(first: tl.tensor, trial: tl.tensor, layout: tl.constexpr) -> tl.tuple:
    """Pointers to the real parts, and which of them are not padding."""
    places, inside = first + trial * (layout.parts * layout.rows * layout.columns), trial >= 0
    if layout.padded_columns:
        column = tl.arange(0, layout.padded_columns)
        places, inside = places + layout.parts * column, column < layout.columns
    if layout.padded_rows:
        row = tl.arange(0, layout.padded_rows)[:, None]
        places = places[None, :] + layout.parts * layout.columns * row
        inside = inside[None, :] & (row < layout.rows)
    return places, inside


@triton.jit
def load(first: tl.tensor, trial: tl.tensor, layout: tl.constexpr) -> tl.tensor:
    places, inside = _places(first, trial, layout)
    value = tl.load(places, inside, 0)
    if layout.parts == 2:
        value = value, tl.load(places + 1, inside, 0)
    return value


@triton.jit
def store(first: tl.tensor, trial: tl.tensor, layout: tl.constexpr, value: tl.tensor) -> None:
    places, inside = _places(first, trial, layout)
    if layout.parts == 2:
        tl.store(places, value[0], inside)
        tl.store(places + 1, value[1], inside)
    else:
        tl.store(places, value, inside)


@triton.jit
def load_all(arrays: tl.tuple, trial: tl.tensor, layouts: tl.constexpr) -> tl.tuple:
    values = ()
    for k in tl.static_range(len(arrays)):
        values = values + (load(arrays[k], trial, layouts[k]),)  # type: ignore[assignment]
    return values


@triton.jit
def store_all(arrays: tl.tuple, trial: tl.tensor, layouts: tl.constexpr, values: tl.tuple) -> None:
    for k in tl.static_range(len(arrays)):
        store(arrays[k], trial, layouts[k], values[k])
