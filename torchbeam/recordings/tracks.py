"""Joining what is seen at each step into tracks. A direction u is as in `Shape`."""

import math
from dataclasses import dataclass, field

import numpy as np

from torchbeam.angles import Angles
from torchbeam.recordings.findings import Peak, Tracks
from torchbeam.recordings.shape import Shape
from torchbeam.settings import notices

Seen = list[list[tuple[np.ndarray, float]]]  # at each step, directions with their powers
_MEMORY, _LEAST_STEPS, _SMOOTHED = 12, 4, 2
# To count as moving, a source keeps to a path this much longer than its scatter about it.
_STEADY_PATH, _STEPS_FOR_MOTION = 10.0, 8


@dataclass
class _Path:
    steps: list[int] = field(default_factory=list)
    u: list[np.ndarray] = field(default_factory=list)
    level_db: list[float] = field(default_factory=list)

    def expected(self, step: int) -> np.ndarray:
        if len(self.steps) < _LEAST_STEPS:
            return self.u[-1]
        return np.polyfit(np.subtract(self.steps[-_MEMORY:], step), self.u[-_MEMORY:], 1)[1]


def _joined(seen: Seen, gate: float) -> list[_Path]:
    """A path goes on at its own pace while unseen, and so comes through a crossing."""
    paths, patience = list[_Path](), max(4, len(seen) // 4)
    for step, now in enumerate(seen):
        levels, offers = [10 * math.log10(power) for _, power in now], []
        for p, path in enumerate(paths):
            is_young, unseen = len(path.steps) < _LEAST_STEPS, step - path.steps[-1]
            if not now or unseen > (2 if is_young else patience):
                continue
            expected, usual = path.expected(step), np.median(path.level_db[-_MEMORY:])
            for k, (u, _) in enumerate(now):
                if (miss := np.linalg.norm(u - expected) / gate) < 1:
                    offers.append((miss + abs(levels[k] - usual) / 10 + is_young, p, k))
        takers: dict[int, int] = {}
        for _, p, k in sorted(offers):
            if k not in takers and p not in takers.values():
                takers[k] = p
        for k, (u, _) in enumerate(now):
            if k not in takers:
                paths.append(_Path())
            path = paths[takers.get(k, -1)]
            path.steps.append(step)
            path.u.append(u)
            path.level_db.append(levels[k])
    lasting = [path for path in paths if len(path.steps) >= _LEAST_STEPS]
    return sorted(lasting, key=lambda path: -np.mean(path.level_db))


def _smoothed(path: _Path, steps: int) -> np.ndarray:
    """[steps, d + 1], with the level last."""
    values, own = np.column_stack([path.u, path.level_db]), np.array(path.steps)
    whole = np.full((steps, values.shape[1]), np.nan)
    for k, step in enumerate(own):
        near = np.abs(own - step) <= _SMOOTHED
        whole[step] = (
            np.polyfit(own[near] - step, values[near], 1)[1] if near.sum() > 2 else values[k]
        )
    return whole


def tracks_of(seen: Seen, edges: np.ndarray, shape: Shape, angles: Angles, gate: float) -> Tracks:
    """`edges` bound the steps. Within `gate` of another source, one may be hidden and not gone."""
    paths, steps = _joined(seen, gate), np.arange(len(seen))
    measured = np.reshape([_smoothed(p, len(seen)) for p in paths], (-1, len(seen), shape.rank + 1))
    values = measured.copy()
    for path, track in zip(paths, values, strict=True):
        bridged = np.array(
            [np.interp(steps, path.steps, v[path.steps], np.nan, np.nan) for v in track.T]
        ).T
        is_hidden = (np.linalg.norm(measured[..., :-1] - bridged[:, :-1], axis=-1) < gate).any(0)
        track[is_hidden] = bridged[is_hidden]
    places = np.full((2, *values.shape[:2]), np.nan)
    for k, step in np.argwhere(np.isfinite(values[..., 0])):
        azimuth, elevation = shape.angles_deg(values[k, step, :-1])
        places[:, k, step] = angles.folded(azimuth), elevation
    return Tracks((edges[:-1] + edges[1:]) // 2, places[0], places[1], values[..., -1])


def peaks_of(tracks: Tracks, angles: Angles) -> list[Peak]:
    """Each track where it starts."""
    peaks = []
    for azimuths, elevations, levels in zip(*tracks[1:], strict=True):
        first, last = np.flatnonzero(np.isfinite(azimuths))[[0, -1]]
        remark = (
            f"from snapshot {tracks.snapshots[first]}; at {angles.name(azimuths[last])} by "
            f"{tracks.snapshots[last]}"
        )
        peaks.append(Peak(azimuths[first], elevations[first], np.nanmean(levels), remark=remark))
    return peaks


def mover_in(seen: Seen, gate: float) -> np.ndarray | None:
    """The two ends of a path that clearly leads somewhere. Short ones can do so by chance."""
    for path in _joined(seen, gate):
        # Two sources that are barely resolved wander together, so only steps apart count.
        apart = sum(
            sum(np.linalg.norm(other - u) < gate for other, _ in seen[step]) == 1
            for step, u in zip(path.steps, path.u, strict=True)
        )
        if apart < max(_STEPS_FOR_MOTION, len(seen) // 2):
            continue
        steps = np.subtract(path.steps, np.mean(path.steps))
        curve = np.vander(steps, 3) @ np.polyfit(steps, path.u, 2)
        scatter = np.sqrt(((curve - path.u) ** 2).sum(1).mean())
        # A path that hops between two close sources covers its length in one stride.
        stride = np.linalg.norm(np.diff(path.u, axis=0), axis=1).max()
        if np.linalg.norm(np.ptp(curve, axis=0)) > max(gate, _STEADY_PATH * scatter, 2 * stride):
            return curve[[0, -1]]
    return None


def warn_of_mover(ends: np.ndarray | None, shape: Shape, angles: Angles) -> None:
    if ends is not None:
        first, last = (angles.name(angles.folded(shape.angles_deg(u)[0])) for u in ends)
        notices.warn(
            f"a source moves, from {first} to {last}, so the peaks may be false; track=true gives "
            "its path, and follow=true keeps the beam on it"
        )


def followed(tracks: Tracks, look: tuple[float, float], angles: Angles) -> np.ndarray:
    """[steps, 2]: the azimuth and elevation of the track that starts nearest to `look`."""
    starts = peaks_of(tracks, angles)
    misses = [abs((p.azimuth_deg - angles.folded(look[0]) + 180) % 360 - 180) for p in starts]
    if min(misses, default=180) > 20:
        places = ", ".join(angles.name(peak.azimuth_deg) for peak in starts) or "nowhere"
        raise ValueError(
            f"follow finds no source that starts near look={angles.shown(look[0]):g}; tracks start "
            f"at {places}. Give one of those, or leave follow out"
        )
    k, steps = int(np.argmin(misses)), tracks.snapshots
    seen = np.isfinite(tracks.azimuth_deg[k])
    known = np.unwrap(tracks.azimuth_deg[k, seen], period=360), tracks.elevation_deg[k, seen]
    return np.column_stack([np.interp(steps, steps[seen], values) for values in known])
