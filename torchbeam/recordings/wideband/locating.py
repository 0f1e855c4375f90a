import math

import numpy as np

from torchbeam.array import aperture, direction, faces_up, line_azimuth
from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Peak, Scan
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.wideband import motion, movers
from torchbeam.recordings.wideband.sources import Sighting, completed, density
from torchbeam.settings import notices

# Nearer to a plane's axis than this, under a degree, a sound has no azimuth.
_AT_ONCE = 0.015
_MAPPED_VOTES, _MAP_ENTRIES = 1500, 1 << 21


def _grid(found: Prepared) -> tuple[np.ndarray, np.ndarray | None]:
    if (axis := line_azimuth(found.array)) is not None:
        return axis + np.linspace(0, 180, 721), None
    is_level = faces_up(found.array.positions / aperture(found.array))
    elevations = np.linspace(0, 90, 16) if is_level else np.linspace(-90, 90, 31)
    return np.linspace(-180, 180, 181)[1:], elevations


def _evidence(
    sighting: Sighting, azimuths: np.ndarray, elevations: np.ndarray | None
) -> np.ndarray:
    """The density of the votes, less the sources' grating lobes; 1 at its highest."""
    votes, shape = sighting.votes, sighting.ballot.shape
    grid = np.meshgrid(azimuths, [0.0] if elevations is None else elevations)
    places = direction(*grid).view(-1, 3).numpy() @ shape.axes.T
    chosen = np.flatnonzero(sighting.unexplained)
    chosen = chosen[:: len(chosen) // _MAPPED_VOTES + 1]
    parts = np.array_split(places, len(places) * len(chosen) // _MAP_ENTRIES + 1)
    heights = np.concatenate(
        [density(part, votes, shape, chosen) @ votes.weight[chosen] for part in parts]
    )
    return (heights / (heights.max() or 1)).reshape(grid[0].shape)


def locate(found: Prepared, keys: Locating) -> Scan:
    if others := keys.changed(("locate", "by_frequency")):
        named = "by_frequency" if "by_frequency" in others else f"locate={keys.locate}"
        raise ValueError(f"{named} is for narrowband samples; leave it out of a wideband run")
    if (sighting := found.sighting) is None:
        raise ValueError(
            f"{found.capture.snapshots} samples are too few to find a wideband source; give more"
        )
    sighting = completed(sighting)
    shape, sources = sighting.ballot.shape, sorted(sighting.sources, key=lambda s: -s.power)
    listed = [s for s in sources if shape.rank != 2 or np.linalg.norm(s.u) > _AT_ONCE]
    peaks = []
    for source in listed:
        azimuth, elevation = shape.angles_deg(source.u)
        level_db = 10 * math.log10(source.power / listed[0].power)
        remark = shape.mirror_note(source.u)
        peaks.append(Peak(found.angles.folded(azimuth), elevation, level_db, remark=remark))
    on_axis = [
        Peak(*shape.angles_deg(0 * s.u), 0.0) for s in sources if all(s is not o for o in listed)
    ]
    if on_axis:
        notices.warn(
            "a sound reaches all sensors at the same instant, so it is overhead (on the array's "
            "axis) or electrical; it has no azimuth, and is not listed"
        )
    for group in found.twins:
        if len(group) >= found.array.sensors - 1:
            names = [found.names[k] for k in group]
            notices.warn(f"channels {names} are identical; the results may be of no use")
    azimuths, elevations = _grid(found)
    hertz = sighting.ballot.wavenumbers * found.setting.speed / (2 * math.pi)
    band = (float(hertz.min()), float(hertz.max())) if len(hertz) else found.setting.band
    maps = {"evidence": _evidence(sighting, azimuths, elevations)}
    paths = movers.track(found, keys.track_step) if keys.track else None
    if paths is None:
        tracks.warn_of_mover(motion.mover_in(sighting), shape, found.angles)
    else:
        peaks = tracks.peaks_of(paths, found.angles)
    return Scan(azimuths, elevations, maps, peaks, unlisted=on_axis, band_hz=band, tracks=paths)
