"""Joining each step's detections into tracks, by nearest neighbours within a gate.

See Blackman and Popoli, Design and Analysis of Modern Tracking Systems, 1999. A track is predicted
by a straight line through its last steps. Gates are distances in u.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

_MEMORY_STEPS = 12  # through which the line is laid
_LEAST_STEPS = 4  # in which a source must be seen
# How many steps a track may go unseen: a young one, and a grown one at least.
_YOUNG_PATIENCE = 2
_LEAST_PATIENCE = 4
_DB_A_GATE = 10  # a change of level that costs as much as missing by a whole gate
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

    def predicted(self, step: int) -> np.ndarray:
        if self.is_young:
            return self.u[-1]
        ago = np.subtract(self.steps[-_MEMORY_STEPS:], step)
        return np.polyfit(ago, self.u[-_MEMORY_STEPS:], 1)[1]

    def add(self, step: int, detection: Detection) -> None:
        self.steps.append(step)
        self.u.append(detection.u)
        self.level_db.append(10 * math.log10(detection.power))


def _assignment(
    tracks: list[_Track], detections: list[Detection], step: int, gate: float
) -> dict[int, int]:
    """The track that takes each detection, the cheapest pairs first. Grown tracks have priority."""
    offers = []
    for number, track in enumerate(tracks):
        predicted = track.predicted(step)
        usual_db = np.median(track.level_db[-_MEMORY_STEPS:])
        for k, (u, power) in enumerate(detections):
            if (miss := np.linalg.norm(u - predicted) / gate) < 1:
                cost = miss + abs(10 * math.log10(power) - usual_db) / _DB_A_GATE
                offers.append((cost + 1 if track.is_young else cost, number, k))
    takers: dict[int, int] = {}
    for _, number, k in sorted(offers):
        if k not in takers and number not in takers.values():
            takers[k] = number
    return takers


def _joined(seen: Detections, gate: float) -> list[_Track]:
    """The strongest first. A track goes on at its pace while unseen, and so passes a crossing."""
    patience = max(_LEAST_PATIENCE, len(seen) // 4)
    tracks: list[_Track] = []
    for step, detections in enumerate(seen):
        waiting = [
            track
            for track in tracks
            if step - track.steps[-1] <= (_YOUNG_PATIENCE if track.is_young else patience)
        ]
        takers = _assignment(waiting, detections, step, gate) if detections else {}
        for k, detection in enumerate(detections):
            if k in takers:
                waiting[takers[k]].add(step, detection)
            else:
                tracks.append(_Track())
                tracks[-1].add(step, detection)
    grown = [track for track in tracks if not track.is_young]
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


def track_sources(seen: Detections, rank: int, gate: float) -> tuple[np.ndarray, np.ndarray]:
    """u [tracks, steps, rank] and the level in dB [tracks, steps]; NaN where a source is absent.

    Within the gate of another source, one is taken to be hidden and not gone.
    """
    tracks = _joined(seen, gate)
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
        is_hidden = (np.linalg.norm(measured[..., :-1] - bridged[:, :-1], axis=-1) < gate).any(0)
        own[is_hidden] = bridged[is_hidden]
    return filled[..., :-1], filled[..., -1]


def _steps_alone(track: _Track, seen: Detections, gate: float) -> int:
    """Two sources that are barely resolved wander together, so only these steps show motion."""
    alone = 0
    for step, u in zip(track.steps, track.u, strict=True):
        nearby = [other for other in seen[step] if np.linalg.norm(other.u - u) < gate]
        if len(nearby) == 1:
            alone += 1
    return alone


def find_mover(seen: Detections, gate: float) -> np.ndarray | None:
    """The two ends [2, d] of a track that clearly leads somewhere. Short ones can by chance."""
    for track in _joined(seen, gate):
        if _steps_alone(track, seen, gate) < max(_STEPS_FOR_MOTION, len(seen) // 2):
            continue
        steps = np.subtract(track.steps, np.mean(track.steps))
        parabola = np.vander(steps, 3) @ np.polyfit(steps, track.u, 2)
        scatter = np.sqrt(((parabola - track.u) ** 2).sum(1).mean())
        # A track that hops between two close sources covers its length in one stride.
        stride = np.linalg.norm(np.diff(track.u, axis=0), axis=1).max()
        if np.linalg.norm(np.ptp(parabola, axis=0)) > max(gate, _STEADY_PATH * scatter, 2 * stride):
            return parabola[[0, -1]]
    return None
