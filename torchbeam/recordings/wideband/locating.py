"""The sources of a wideband capture. Its preparation has found most of them already."""

import math
from dataclasses import replace

import numpy as np

from torchbeam.array import Array, aperture, faces_up, line_azimuth
from torchbeam.doa.directions import degrees_apart
from torchbeam.doa.peak_search import Grid
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.wideband import vote_maps
from torchbeam.doa.wideband.clusters import Clustering, Source, with_count, with_hidden_sources
from torchbeam.doa.wideband.echoes import Echo, find_echoes
from torchbeam.doa.wideband.pairs import with_correlation_peaks
from torchbeam.doa.wideband.ranging import with_ranges
from torchbeam.recordings import tracks
from torchbeam.recordings.faults import identical_channels
from torchbeam.recordings.findings import Peak, Scan, peak_at
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband.tracking import track
from torchbeam.settings import notices

_ON_AXIS = 0.015  # |u|: nearer to a plane's axis than this, under a degree, a sound has no azimuth
_SAME_SOURCE_DEG = 10.0
_COMPARED_SOURCES = 5
_ECHO_ENTRIES = 1 << 19  # samples of all channels that are searched for echoes: 4 s of eight


def _map_grid(array: Array) -> Grid:
    """In steps of a quarter of a degree on a line, and else of 2° by 6°."""
    if (axis_deg := line_azimuth(array)) is not None:
        return Grid(axis_deg + np.linspace(0, 180, 721), None)
    is_level = faces_up(array.positions / aperture(array))
    elevations_deg = np.linspace(0, 90, 16) if is_level else np.linspace(-90, 90, 31)
    return Grid(np.linspace(-180, 180, 181)[1:], elevations_deg)


def _echoes(prepared: Prepared, sources: list[Source], axes: PrincipalAxes) -> dict[int, Echo]:
    """Among the strongest, in the middle of the recording."""
    model = prepared.wideband
    if len(sources) < 2 or not prepared.capture.is_sound:
        return {}
    samples = prepared.capture.snapshots
    length = min(samples, _ECHO_ENTRIES // prepared.array.sensors)
    length = 1 << length.bit_length() - 1  # for a quick FFT
    start = (samples - length) // 2
    x = prepared.read(start, start + length).numpy() / prepared.mean_power**0.5
    directions = np.array([source.u for source in sources[:_COMPARED_SOURCES]])
    echoes = find_echoes(x, model.sample_rate, model.speed, axes, directions)
    return {copy: echo for copy, echo in echoes.items() if echo.of not in echoes}


def _peaks(prepared: Prepared, clustering: Clustering) -> tuple[list[Peak], list[Peak]]:
    """Those that are listed, with powers against the strongest, and those on a plane's axis.

    Echoes and doubtful sources come last.
    """
    axes = clustering.points.axes
    listed = []
    on_axis = []
    for source in sorted(clustering.sources, key=lambda source: -source.power):
        if axes.rank == 2 and np.linalg.norm(source.u) <= _ON_AXIS:
            on_axis.append(Peak(*axes.angles_deg(np.zeros(2)), 0.0))
        else:
            listed.append(source)
    echoes = _echoes(prepared, listed, axes)
    order = sorted(range(len(listed)), key=lambda k: (k in echoes, listed[k].is_doubtful))
    peaks = []
    for k in order:
        source = listed[k]
        peak = peak_at(
            source.u, 10 * math.log10(source.power / listed[0].power), axes, prepared.angles
        )
        peak = replace(peak, range_m=source.range_m, is_echo=k in echoes)
        if source.range_m:
            peak = peak.remarking(f"{source.range_m:.2g} m from the array's centre")
        if source.is_doubtful:
            peak = peak.remarking("may be an echo or noise")
        if echo := echoes.get(k):
            number = order.index(echo.of) + 1
            peak = peak.remarking(f"echo of peak {number}, {1000 * echo.seconds:.2g} ms later")
        peaks.append(peak)
    return peaks, on_axis


def _with_range_of(start: Peak, peaks: list[Peak]) -> Peak:
    """A step is too short for ranging, so a track has the range of a source where it starts."""
    near = (p for p in peaks if degrees_apart(p.azimuth_deg, start.azimuth_deg) < _SAME_SOURCE_DEG)
    return replace(start, range_m=next(near, start).range_m)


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
    clustering = with_correlation_peaks(with_hidden_sources(prepared.clustering))
    if keys.sources:
        clustering = with_count(clustering, keys.sources)
    if prepared.capture.is_sound:
        clustering = with_ranges(clustering)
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
        peaks = [
            _with_range_of(start, peaks) for start in tracks.peaks_of(tracked, prepared.angles)
        ]
    else:
        ends = vote_maps.moving_source(clustering)
        tracks.warn_of_mover(ends, clustering.points.axes, prepared.angles, keys)
    grid = _map_grid(prepared.array)
    maps = {"evidence": vote_maps.vote_density(clustering, grid)}
    band_hz = _searched_band(prepared, clustering)
    return Scan(*grid, maps, peaks, unlisted=on_axis, band_hz=band_hz, tracks=tracked)
