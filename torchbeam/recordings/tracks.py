"""Tracks in the user's angles, and the course of the one to follow."""

import numpy as np

from torchbeam.angles import Angles
from torchbeam.doa import tracking
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.recordings.findings import Peak, Tracks
from torchbeam.recordings.keys import Locating
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, setting
from torchbeam.wideband.model import Look
from torchbeam.wideband.turning import Course

_FARTHEST_START_DEG = 20  # from the look; a track beyond it is another source's


def tracks_of(
    seen: tracking.Detections, edges: np.ndarray, axes: PrincipalAxes, angles: Angles, gate: float
) -> Tracks:
    """`edges` bound the steps."""
    directions, levels_db = tracking.track_sources(seen, axes.rank, gate)
    azimuths_deg = np.full(levels_db.shape, np.nan)
    elevations_deg = np.full(levels_db.shape, np.nan)
    for track, step in np.argwhere(np.isfinite(directions[..., 0])):
        azimuth_deg, elevations_deg[track, step] = axes.angles_deg(directions[track, step])
        azimuths_deg[track, step] = angles.folded(azimuth_deg)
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


def course_from(look: Look, tracks: Tracks, angles: Angles) -> Course:
    """Of the track that starts nearest to `look`. Where that is absent, it is bridged."""
    starts = peaks_of(tracks, angles)
    wanted_deg = angles.folded(look.azimuth_deg)
    misses_deg = [abs((peak.azimuth_deg - wanted_deg + 180) % 360 - 180) for peak in starts]
    if min(misses_deg, default=180) > _FARTHEST_START_DEG:
        places = ", ".join(angles.name(peak.azimuth_deg) for peak in starts) or "nowhere"
        raise Refusal(
            f"follow finds no source that starts near look={angles.shown(look.azimuth_deg):g}; "
            f"tracks start at {places}. Give one of those, or leave follow out",
            Remedy.to_leave_out("follow"),
        )
    nearest = int(np.argmin(misses_deg))
    is_seen = np.isfinite(tracks.azimuth_deg[nearest])
    azimuths_deg = np.unwrap(tracks.azimuth_deg[nearest, is_seen], period=360)
    seen = Course(tracks.snapshots[is_seen], azimuths_deg, tracks.elevation_deg[nearest, is_seen])
    return Course(tracks.snapshots, *seen.at(tracks.snapshots))
