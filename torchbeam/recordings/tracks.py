"""Tracks in the user's angles, and the course of the one to follow."""

import numpy as np

from torchbeam.angles import Angles
from torchbeam.doa import tracking
from torchbeam.doa.directions import degrees_apart
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.recordings.findings import Peak, Tracks
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.prepared import Prepared
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, setting
from torchbeam.wideband.model import Look
from torchbeam.wideband.turning import Course

_FARTHEST_START_DEG = 20  # from the look; a track beyond it is another source's
_LOST_SHARE = 0.2  # of the steps: a source that is unseen for so long at the end counts as lost
_SILENT = 0.5  # of the power before: it has then stopped, and no beam could do better


def tracks_of(
    seen: tracking.Detections, edges: np.ndarray, prepared: Prepared, gate: float
) -> Tracks:
    """`edges` bound the steps."""
    directions, levels_db = tracking.track_sources(seen, gate, prepared.aliases)
    azimuths_deg = np.full(levels_db.shape, np.nan)
    elevations_deg = np.full(levels_db.shape, np.nan)
    for track, step in np.argwhere(np.isfinite(directions[..., 0])):
        azimuth_deg, elevations_deg[track, step] = prepared.axes.angles_deg(directions[track, step])
        azimuths_deg[track, step] = prepared.angles.folded(azimuth_deg)
    return Tracks((edges[:-1] + edges[1:]) // 2, azimuths_deg, elevations_deg, levels_db)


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


def warn_of_mover(
    ends: np.ndarray | None, axes: PrincipalAxes, angles: Angles, keys: Locating
) -> None:
    if ends is None:
        return
    first, last = (angles.name(angles.folded(axes.angles_deg(u)[0])) for u in ends)
    tracked = keys.instead("track")
    notices.warn(
        f"a source moves, from {first} to {last}, so the peaks may be false; {tracked} gives its "
        f"path, and {setting('follow', True)} keeps the beam on it",
        tracked,
    )


def _falls_silent(prepared: Prepared, snapshot: int) -> bool:
    powers = np.einsum("sii->s", np.asarray(prepared.survey.slices)).real
    before, after = np.split(powers, [len(powers) * snapshot // prepared.capture.snapshots + 1])
    return bool(len(after) and after.mean() < _SILENT * before.mean())


def _warn_if_lost(number: int, tracks: Tracks, prepared: Prepared) -> None:
    """Also after a shorter time, if another track then starts, which may be the same source."""
    is_seen = np.isfinite(tracks.azimuth_deg)
    last = np.flatnonzero(is_seen[number])[-1]
    successors = np.flatnonzero(is_seen.argmax(1) > last)
    lasts = last + 1 > (1 - _LOST_SHARE) * len(tracks.snapshots)
    if not len(successors) and (lasts or _falls_silent(prepared, tracks.snapshots[last])):
        return
    angles = prepared.angles
    text = (
        f"follow has lost its source after snapshot {tracks.snapshots[last]}, and the beam stays "
        f"at {angles.name(tracks.azimuth_deg[number, last])} from there on"
    )
    if len(successors):
        first = is_seen[successors[0]].argmax()
        place = angles.name(tracks.azimuth_deg[successors[0], first])
        text += f"; another track starts at {place}, at snapshot {tracks.snapshots[first]}"
    notices.warn(text)


def course_from(look: Look, tracks: Tracks, prepared: Prepared) -> Course:
    """Of the track that starts nearest to `look`, or to an alias. Where absent, it is bridged."""
    angles = prepared.angles
    axes = prepared.axes
    starts = peaks_of(tracks, angles)
    aliases = prepared.aliases.others(axes.direction(look.azimuth_deg, look.elevation_deg))
    aliases_deg = [axes.angles_deg(u)[0] for u in aliases]
    wanted_deg = [angles.folded(azimuth) for azimuth in (look.azimuth_deg, *aliases_deg)]
    misses_deg = [
        min(degrees_apart(peak.azimuth_deg, azimuth) for azimuth in wanted_deg) for peak in starts
    ]
    if min(misses_deg, default=180) > _FARTHEST_START_DEG:
        places = ", ".join(angles.name(peak.azimuth_deg) for peak in starts) or "nowhere"
        raise Refusal(
            f"follow finds no source that starts near look={angles.shown(look.azimuth_deg):g}; "
            f"tracks start at {places}. Give one of those, or leave follow out",
            Remedy.to_leave_out("follow"),
        )
    nearest = int(np.argmin(misses_deg))
    _warn_if_lost(nearest, tracks, prepared)
    is_seen = np.isfinite(tracks.azimuth_deg[nearest])
    azimuths_deg = np.unwrap(tracks.azimuth_deg[nearest, is_seen], period=360)
    seen = Course(tracks.snapshots[is_seen], azimuths_deg, tracks.elevation_deg[nearest, is_seen])
    return Course(tracks.snapshots, *seen.at(tracks.snapshots))
