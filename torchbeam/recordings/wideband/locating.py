"""The sources of a wideband capture. Its preparation has found most of them already."""

import math

import numpy as np

from torchbeam.array import Array, aperture, faces_up, line_azimuth
from torchbeam.doa.peak_search import Grid
from torchbeam.doa.tracking import find_mover
from torchbeam.doa.wideband import vote_maps
from torchbeam.doa.wideband.clusters import Clustering, with_hidden_sources
from torchbeam.recordings import tracks
from torchbeam.recordings.faults import identical_channels
from torchbeam.recordings.findings import Peak, Scan, peak_at
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband.tracking import track
from torchbeam.settings import notices

_ON_AXIS = 0.015  # |u|: nearer to a plane's axis than this, under a degree, a sound has no azimuth


def _map_grid(array: Array) -> Grid:
    """In steps of a quarter of a degree on a line, and else of 2° by 6°."""
    if (axis_deg := line_azimuth(array)) is not None:
        return Grid(axis_deg + np.linspace(0, 180, 721), None)
    is_level = faces_up(array.positions / aperture(array))
    elevations_deg = np.linspace(0, 90, 16) if is_level else np.linspace(-90, 90, 31)
    return Grid(np.linspace(-180, 180, 181)[1:], elevations_deg)


def _peaks(prepared: Prepared, clustering: Clustering) -> tuple[list[Peak], list[Peak]]:
    """Those that are listed, with powers against the strongest, and those on a plane's axis."""
    axes = clustering.points.axes
    listed = []
    on_axis = []
    for source in sorted(clustering.sources, key=lambda source: -source.power):
        if axes.rank == 2 and np.linalg.norm(source.u) <= _ON_AXIS:
            on_axis.append(Peak(*axes.angles_deg(np.zeros(2)), 0.0))
        else:
            listed.append(source)
    peaks = [
        peak_at(source.u, 10 * math.log10(source.power / listed[0].power), axes, prepared.angles)
        for source in listed
    ]
    return peaks, on_axis


def _searched_band(prepared: Prepared, clustering: Clustering) -> tuple[float, float]:
    """Where the user has named none, the bins that the search has used."""
    if prepared.capture.keys.band_hz:
        return prepared.wideband.band
    hertz = clustering.points.wavenumbers * prepared.wideband.speed / (2 * math.pi)
    return (float(hertz.min()), float(hertz.max())) if len(hertz) else prepared.wideband.band


def locate(prepared: Prepared, keys: Locating) -> Scan:
    if prepared.clustering is None:
        raise ValueError(
            f"{prepared.capture.snapshots} samples are too few to find a wideband source; give more"
        )
    clustering = with_hidden_sources(prepared.clustering)
    peaks, on_axis = _peaks(prepared, clustering)
    if on_axis:
        notices.warn(
            "a sound reaches all sensors at the same instant, so it is overhead (on the array's "
            "axis) or electrical; it has no azimuth, and is not listed"
        )
    too_many_to_drop = [
        group for group in prepared.identical if len(group) >= prepared.array.sensors - 1
    ]
    identical_channels.tell(too_many_to_drop, prepared.calibration.kept_names, are_dropped=False)

    tracked = track(prepared, keys.track_step) if keys.track else None
    if tracked:
        peaks = tracks.peaks_of(tracked, prepared.angles)
    else:
        ends = find_mover(vote_maps.leading_directions(clustering), vote_maps.GATE)
        tracks.warn_of_mover(ends, clustering.points.axes, prepared.angles, keys)
    grid = _map_grid(prepared.array)
    maps = {"evidence": vote_maps.vote_density(clustering, grid)}
    band_hz = _searched_band(prepared, clustering)
    return Scan(*grid, maps, peaks, unlisted=on_axis, band_hz=band_hz, tracks=tracked)
