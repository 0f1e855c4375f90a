"""Which snapshots of the files are used, and whether the files belong together."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from torchbeam.formats.facts import Capture, Facts
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, key

# Frequencies this close move no peak by as much as a tenth of a degree.
_SAME_FREQUENCY = 1e-3
_MOST_LISTED = 8  # captures in a message


class Piece(NamedTuple):
    """Snapshots of the files throughout which each file's metadata stays the same."""

    start: int
    stop: int
    captures: tuple[Capture, ...]  # one for each group of channels

    @property
    def is_calibration(self) -> bool:
        return any(capture.is_calibration for capture in self.captures)

    @property
    def frequency_hz(self) -> float | None:
        return next((c.frequency_hz for c in self.captures if c.frequency_hz), None)

    def stream_index(self, group: int = 0) -> int | None:
        """Of its first snapshot, as the receiver counted."""
        capture = self.captures[group]
        if capture.stream_index is None:
            return None
        return capture.stream_index + self.start - capture.start


class Stretch(NamedTuple):
    start: int = 0
    length: int | None = None
    calibration: bool = False  # takes the calibration captures, if there are any, not the others


def is_same_frequency(first: float, second: float) -> bool:
    return abs(first - second) <= _SAME_FREQUENCY * abs(first)


def _seconds(capture: Capture) -> float | None:
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(capture.datetime or "").timestamp()
    return None


def require_together(names: Sequence[str], facts: Sequence[Facts], pieces: Sequence[Piece]) -> None:
    """Channels from several files must have been sampled as one."""

    def require(what: str, values: list[float | None], apart: Callable[[float], float]) -> None:
        known = [(name, v) for name, v in zip(names, values, strict=True) if v is not None]
        for name, value in known:
            if abs(value - known[0][1]) > apart(value):
                raise ValueError(
                    f"the channels were not recorded together: the {what} is {known[0][1]:.15g} in "
                    f"{known[0][0]} and {value:.15g} in {name}; give files of one capture, or "
                    "correct their metadata"
                )

    require("sample rate", [f.sample_rate for f in facts], lambda rate: 1e-9 * rate)
    period = max(1 / (facts[0].sample_rate or 1e3), 1e-6)
    for piece in pieces:
        found = piece.captures
        require("frequency", [c.frequency_hz for c in found], lambda hertz: 1e-9 * abs(hertz))
        indices = map(piece.stream_index, range(len(found)))
        require("start, as an index in the stream,", list(indices), lambda _: 0)
        if len({c.start for c in found}) == 1:
            require("start time, in seconds,", [_seconds(c) for c in found], lambda _: period)


def pieces_of(facts: Sequence[Facts], length: int) -> list[Piece]:
    starts = sorted({0} | {c.start for f in facts for c in f.captures if c.start < length})
    pieces, places = [], [0] * len(facts)
    for start, stop in zip(starts, [*starts[1:], length], strict=True):
        for k, f in enumerate(facts):
            while places[k] + 1 < len(f.captures) and f.captures[places[k] + 1].start <= start:
                places[k] += 1
        pieces.append(
            Piece(start, stop, tuple(f.captures[k] for f, k in zip(facts, places, strict=True)))
        )
    return pieces


def _require_one_setting(used: list[Piece], everything: list[Piece]) -> None:
    tuned = [piece.frequency_hz for piece in used if piece.frequency_hz]
    geometries = {
        tuple(c.positions_m for c in p.captures) for p in used if p.captures[0].positions_m
    }
    if len(geometries) > 1:
        raise ValueError(
            f"its captures differ in geometry; choose one with {key('read.capture', 'N')}, from 0"
        )
    if not all(is_same_frequency(tuned[0], other) for other in tuned):
        listed = everything[:_MOST_LISTED]
        choices = [Remedy.to_set("read.capture", number) for number in range(len(listed))]
        places = ", ".join(
            f"{choice} is at {piece.frequency_hz or 0:g} Hz"
            for choice, piece in zip(choices, listed, strict=True)
        )
        raise Refusal(
            "its captures differ in frequency, and one steering vector cannot fit them all; "
            f"choose one, or a stretch with start and count: {places}",
            *choices,
        )


def _warn_of_gaps(pieces: list[Piece]) -> None:
    gaps = []
    for before, after in pairwise(pieces):
        first = before.stream_index()
        second = after.stream_index()
        if first is None or second is None or before.stop != after.start:
            continue
        if (lost := second - first - (after.start - before.start)) > 0:
            gaps.append((after.start, lost))
    if gaps:
        places = "one place," if len(gaps) == 1 else f"{len(gaps)} places, the first"
        notices.warn(
            f"by the receiver's count {sum(lost for _, lost in gaps)} snapshots were lost, in "
            f"{places} before snapshot {gaps[0][0]}; the rest are joined, and only a SigMF output "
            "marks where"
        )


def choose(pieces: list[Piece], capture: int | None, stretch: Stretch) -> list[Piece]:
    """`start` and `count` are counted in the file, or in the capture if one is named."""
    if capture is not None and capture >= len(pieces):
        raise ValueError(
            f"{key('read.capture')} must be from 0 to {len(pieces) - 1} for this input; got "
            f"{capture}"
        )
    within = pieces if capture is None else pieces[capture : capture + 1]
    origin, length = within[0].start, within[-1].stop - within[0].start
    if stretch.start >= length:
        raise ValueError(
            f"start must be below the {length} snapshots of the input; got {stretch.start}"
        )
    first, last = origin + stretch.start, origin + stretch.start + (stretch.length or length)
    if stretch.length and last > origin + length:
        left = length - stretch.start
        notices.warn(f"count is {stretch.length}, but only {left} snapshots are there")
    used = [p._replace(start=max(p.start, first), stop=min(p.stop, last)) for p in within]
    used = [piece for piece in used if piece.start < piece.stop]
    if unaligned := [piece for piece in used if any(c.is_unaligned for c in piece.captures)]:
        count, is_all = (
            sum(piece.stop - piece.start for piece in unaligned),
            len(unaligned) == len(used),
        )
        notices.warn(
            f"the receiver flags {count} snapshots as not yet aligned in delay and phase; "
            + ("the directions may be wrong" if is_all else "they are left out, of the output too")
        )
        used = used if is_all else [piece for piece in used if piece not in unaligned]
    wanted = [piece for piece in used if piece.is_calibration == stretch.calibration]
    if not stretch.calibration and capture is None and len(wanted) < len(used):
        left_out = sum(piece.stop - piece.start for piece in used if piece.is_calibration)
        if not wanted:
            raise ValueError(
                "it holds only calibration signals; use it as gains=FILE, or name "
                f"{key('read.capture')}"
            )
        notices.warn(
            f"{left_out} snapshots marked as calibration are left out, of the output too; "
            "gains=FILE calibrates with them"
        )
    _require_one_setting(wanted or used, pieces)
    if not stretch.calibration:
        _warn_of_gaps(wanted or used)
    return wanted or used


def renumbered(pieces: Sequence[Piece]) -> tuple[Capture, ...]:
    """The captures of a recording that holds just these pieces."""
    captures = []
    done = 0
    for piece in pieces:
        first = piece.captures[0]
        capture = replace(
            first,
            start=done,
            frequency_hz=piece.frequency_hz,
            datetime=first.datetime if piece.start == first.start else None,
            stream_index=piece.stream_index(),
        )
        captures.append(capture)
        done += piece.stop - piece.start
    return tuple(captures)
