"""Joining each step's detections into tracks, by nearest neighbours within a gate.

See Blackman and Popoli, Design and Analysis of Modern Tracking Systems, 1999. A track is predicted
by a straight line through its last steps. Pieces that pauses have parted are then linked. Gates are
distances in u.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from torchbeam.doa.directions import Aliases

_MEMORY_STEPS = 12  # through which the line is laid
_TURNING_STEPS = 3  # and a second line, for a source that has left the first
_LEAST_STEPS = 4  # in which a source must be seen
# How many steps a track may go unseen: a young one, and a grown one at least.
_YOUNG_PATIENCE = 2
_LEAST_PATIENCE = 4
_DB_A_GATE = 10  # a change of level that costs as much as missing by a whole gate
_LINK_GATES = 0.4  # how nearly two pieces must meet: under 1, as any time may lie between them
_SMOOTHED_STEPS = 2  # on either side
# To count as moving, a source keeps for so many steps to a path this much longer than its scatter.
_STEPS_FOR_MOTION = 8
_STEADY_PATH = 10.0


class Detection(NamedTuple):
    u: np.ndarray
    power: float


Detections = list[list[Detection]]  # at each step


@dataclass
class _Track:
    steps: list[int] = field(default_factory=list)
    u: list[np.ndarray] = field(default_factory=list)
    level_db: list[float] = field(default_factory=list)

    @property
    def is_young(self) -> bool:
        return len(self.steps) < _LEAST_STEPS

    def line(self, part: slice, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The pace of some of its detections, in u a step, and where that leads at `step`."""
        pace, place = np.polyfit(np.subtract(self.steps[part], step), self.u[part], 1)
        return pace, place

    def predictions(self, step: int) -> list[np.ndarray]:
        """The more trusted first."""
        if self.is_young:
            return [self.u[-1]]
        is_fresh = step - self.steps[-_TURNING_STEPS] <= _TURNING_STEPS + _YOUNG_PATIENCE
        memories = [_MEMORY_STEPS, _TURNING_STEPS] if is_fresh else [_MEMORY_STEPS]
        return [self.line(slice(-memory, None), step)[1] for memory in memories]

    def add(self, step: int, u: np.ndarray, level_db: float) -> None:
        self.steps.append(step)
        self.u.append(u)
        self.level_db.append(level_db)


def _assignment(
    tracks: list[_Track], detections: list[Detection], step: int, gate: float, aliases: Aliases
) -> dict[int, tuple[int, np.ndarray]]:
    """The track that takes each detection, and at which alias; the cheapest pairs first.

    Grown tracks that keep their pace have priority.
    """
    offers = []
    for number, track in enumerate(tracks):
        usual_db = np.median(track.level_db[-_MEMORY_STEPS:])
        for doubt, predicted in enumerate(track.predictions(step), start=int(track.is_young)):
            for k, detection in enumerate(detections):
                u = aliases.nearest(detection.u, predicted)
                if (miss := np.linalg.norm(u - predicted) / gate) < 1:
                    change = abs(10 * math.log10(detection.power) - usual_db) / _DB_A_GATE
                    offers.append((miss + change + doubt, number, k, u))
    takers: dict[int, tuple[int, np.ndarray]] = {}
    for _, number, k, u in sorted(offers, key=lambda offer: offer[:3]):
        if k not in takers and all(number != taker for taker, _ in takers.values()):
            takers[k] = number, u
    return takers


def _pieces(seen: Detections, gate: float, aliases: Aliases) -> list[_Track]:
    """In the order of their starts. One goes on at its pace unseen, and so passes a crossing."""
    patience = max(_LEAST_PATIENCE, len(seen) // 4)
    tracks: list[_Track] = []
    for step, detections in enumerate(seen):
        waiting = [
            track
            for track in tracks
            if step - track.steps[-1] <= (_YOUNG_PATIENCE if track.is_young else patience)
        ]
        takers = _assignment(waiting, detections, step, gate, aliases) if detections else {}
        for k, (u, power) in enumerate(detections):
            if k in takers:
                number, u = takers[k]
                taker = waiting[number]
            else:
                tracks.append(taker := _Track())
            taker.add(step, u, 10 * math.log10(power))
    return tracks


def _link(earlier: _Track, later: _Track, aliases: Aliases) -> tuple[float, np.ndarray]:
    """By how much two pieces fail to meet, and the shift to the alias of the later that does best.

    Meanwhile the source has rested, or has moved at the mean of their paces.
    """
    ends = [(earlier, slice(-_MEMORY_STEPS, None)), (later, slice(_MEMORY_STEPS))]
    paces = [track.line(part, 0)[0] for track, part in ends if not track.is_young]
    places = [earlier.u[-1]]
    if paces:
        places.append(earlier.u[-1] + np.mean(paces, 0) * (later.steps[0] - earlier.steps[-1]))
    start = later.u[0]
    misses = aliases.distance(start, np.array(places))
    return float(misses.min()), aliases.nearest(start, places[misses.argmin()]) - start


def _linked(pieces: list[_Track], gate: float, aliases: Aliases) -> list[_Track]:
    """Each piece continues the track that it meets best, as after a pause or between pulses."""
    tracks: list[_Track] = []
    for piece in pieces:
        level_db = np.median(piece.level_db)
        links = [
            (*_link(track, piece, aliases), track)
            for track in tracks
            if track.steps[-1] < piece.steps[0]
            and abs(np.median(track.level_db[-_MEMORY_STEPS:]) - level_db) < _DB_A_GATE
        ]
        miss, shift, track = min(links, key=lambda link: link[0], default=(math.inf, 0, piece))
        if miss > _LINK_GATES * gate:
            tracks.append(piece)
            continue
        for step, u, own_db in zip(piece.steps, piece.u, piece.level_db, strict=True):
            track.add(step, u + shift, own_db)
    return tracks


def _grown(tracks: list[_Track], aliases: Aliases) -> list[_Track]:
    """The strongest first."""
    grown = [track for track in tracks if not track.is_young]
    for track in grown:
        track.u = list(aliases.innermost(np.array(track.u)))
    return sorted(grown, key=lambda track: -np.mean(track.level_db))


def _smoothed(track: _Track, steps: int) -> np.ndarray:
    """[steps, d + 1], with the level last; NaN where it was not seen."""
    measured = np.column_stack([track.u, track.level_db])
    seen_at = np.array(track.steps)
    smoothed = np.full((steps, measured.shape[1]), np.nan)
    for step, own in zip(seen_at, measured, strict=True):
        is_near = np.abs(seen_at - step) <= _SMOOTHED_STEPS
        has_line = is_near.sum() > 2
        smoothed[step] = (
            np.polyfit(seen_at[is_near] - step, measured[is_near], 1)[1] if has_line else own
        )
    return smoothed


def track_sources(seen: Detections, gate: float, aliases: Aliases) -> tuple[np.ndarray, np.ndarray]:
    """u [tracks, steps, d] and the level in dB [tracks, steps]; NaN where a source is absent.

    Within the gate of another source, one is taken to be hidden and not gone.
    """
    tracks = _grown(_linked(_pieces(seen, gate, aliases), gate, aliases), aliases)
    rank = aliases.shifts.shape[1]
    steps = np.arange(len(seen))
    measured = np.reshape(
        [_smoothed(track, len(seen)) for track in tracks], (-1, len(seen), rank + 1)
    )
    filled = measured.copy()
    for track, own in zip(tracks, filled, strict=True):
        columns = [
            np.interp(steps, track.steps, column[track.steps], np.nan, np.nan) for column in own.T
        ]
        bridged = np.column_stack(columns)
        is_hidden = (aliases.distance(measured[..., :-1], bridged[:, :-1]) < gate).any(0)
        own[is_hidden] = bridged[is_hidden]
    return filled[..., :-1], filled[..., -1]


def _steps_alone(track: _Track, seen: Detections, gate: float, aliases: Aliases) -> int:
    """Two sources that are barely resolved wander together, so only these steps show motion."""
    alone = 0
    for step, u in zip(track.steps, track.u, strict=True):
        nearby = [other for other in seen[step] if aliases.distance(other.u, u) < gate]
        if len(nearby) == 1:
            alone += 1
    return alone


def find_mover(seen: Detections, gate: float, aliases: Aliases) -> np.ndarray | None:
    """The two ends [2, d] of a track that clearly leads somewhere. Short ones can by chance."""
    for track in _grown(_pieces(seen, gate, aliases), aliases):
        if _steps_alone(track, seen, gate, aliases) < max(_STEPS_FOR_MOTION, len(seen) // 2):
            continue
        steps = np.subtract(track.steps, np.mean(track.steps))
        parabola = np.vander(steps, 3) @ np.polyfit(steps, track.u, 2)
        scatter = np.sqrt(((parabola - track.u) ** 2).sum(1).mean())
        # A track that hops between two close sources covers its length in one stride.
        stride = np.linalg.norm(np.diff(track.u, axis=0), axis=1).max()
        if np.linalg.norm(np.ptp(parabola, axis=0)) > max(gate, _STEADY_PATH * scatter, 2 * stride):
            return parabola[[0, -1]]
    return None
