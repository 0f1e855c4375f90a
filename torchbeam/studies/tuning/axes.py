"""A setting's range as a ladder of values, on which a search moves."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from torchbeam.settings.ranges import Range

# Neighbours then differ by under 1%, even in a range of 14 decades.
_RUNGS = 4096
# Into how many parts a first look cuts an axis: one for each octave, within these limits.
_LEAST_PARTS = 6
_MOST_PARTS = 14
# And an axis that has no octaves.
_PLAIN_PARTS = 8
# A best value this near an end, as a share of the axis, may as well lie beyond it.
_END_SHARE = 0.04


@dataclass(frozen=True)
class Axis:
    """A rung is an index into `values`."""

    key: str
    values: list[Any]
    places: np.ndarray  # of the rungs, from 0 to 1
    parts: int
    start: int  # the rung that is nearest to the beamformer's own value
    is_ordered: bool = True
    # Steps and loadings, which a change of the scene's power moves together.
    is_scale: bool = False
    is_discrete: bool = True

    def rung_at(self, place: float) -> int:
        return int(np.abs(self.places - place).argmin())

    def coarse(self) -> list[int]:
        return sorted({self.rung_at(place) for place in np.linspace(0, 1, self.parts + 1)})

    def moved(self, rung: int, parts: float) -> int:
        """By at least one rung, and not past the ends."""
        reached = self.rung_at(self.places[rung] + parts / self.parts)
        if reached == rung and parts:
            reached += 1 if parts > 0 else -1
        return min(max(reached, 0), len(self.values) - 1)

    def beyond(self, rung: int) -> Any:
        """The value just past the end at which `rung` lies; None if it lies at neither."""
        if not self.is_ordered or len(self.values) < 3:
            return None
        if self.places[rung] <= _END_SHARE:
            end, inner = self.values[:2]
        elif self.places[rung] >= 1 - _END_SHARE:
            inner, end = self.values[-2:]
        else:
            return None
        if isinstance(end, int) and isinstance(inner, int):
            return end + (1 if end > inner else -1)
        return end + (end - inner) * min(1, abs(end / inner) if end and inner else 1) / 2


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _ladder(span: Range, is_whole: bool, own: Any) -> list[Any]:
    exact = (np.geomspace if span.log else np.linspace)(span.low, span.high, _RUNGS)
    if is_whole:
        values = {round(value) for value in exact.tolist()}
    else:
        # No more digits than tell the rungs apart, since people read and type these values.
        digits = -np.floor(np.log10(3 * np.gradient(exact))).astype(int)
        values = set(map(round, exact.tolist(), digits.tolist()))
        values |= {float(span.low), float(span.high)}
    if _is_number(own):
        values.add(own)
    return sorted(value for value in values if span.low <= value <= span.high)


def _of_range(key: str, span: Range, is_whole: bool, own: Any) -> Axis:
    values = _ladder(span, is_whole, own)
    if not values:
        raise ValueError(f"{key} takes whole numbers, and its range holds none; widen it")
    scaled = np.log(values) if span.log else np.array(values, float)
    places = (scaled - scaled[0]) / (np.ptp(scaled) or 1)
    parts = _PLAIN_PARTS
    if span.log:
        octaves = math.ceil(math.log2(span.high / span.low))
        parts = min(max(octaves, _LEAST_PARTS), _MOST_PARTS)
    kind = {"is_scale": span.log and not is_whole, "is_discrete": is_whole}
    return Axis(key, values, places, parts, _start(values, own), **kind)


def _start(values: list[Any], own: Any) -> int:
    if _is_number(own) and all(map(_is_number, values)):
        return int(np.abs(np.array(values) - own).argmin())
    is_listed = isinstance(own, str | bool | None) and own in values
    return values.index(own) if is_listed else len(values) // 2


def axis_of(key: str, sought: Range | list[Any], is_whole: bool, own: Any) -> Axis:
    """`own` is the value that the beamformer has now."""
    if isinstance(sought, Range):
        return _of_range(key, sought, is_whole, own)
    is_ordered = all(map(_is_number, sought))
    values = sorted(set(sought)) if is_ordered else sought
    gaps = max(len(values) - 1, 1)
    parts = min(gaps, _PLAIN_PARTS) if is_ordered else gaps
    places = np.linspace(0, 1, len(values))
    return Axis(key, values, places, parts, _start(values, own), is_ordered)
