"""`locate=music` and `esprit`, for sources closer than a beamwidth."""

import math
from dataclasses import replace

import numpy as np

from torchbeam.array import Array
from torchbeam.doa import music
from torchbeam.doa.esprit import esprit
from torchbeam.doa.mdl import count_sources
from torchbeam.doa.peak_search import Grid
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.rap_music import source_powers
from torchbeam.doa.spatial_smoothing import smoothed
from torchbeam.recordings.findings import Peak, Scan, peak_at
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.prepared import Prepared
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, setting

_LEAST_RATIO = 1.3  # of a source's eigenvalue over the noise: real channels differ by about 1 dB
_UNEVENNESS = 0.01  # of the spacing


def _order_on_line(axes: PrincipalAxes) -> np.ndarray | None:
    """The sensors along the first axis; None unless they are evenly spaced on it."""
    order = axes.coordinates[:, 0].argsort()
    gaps = np.diff(axes.coordinates[order, 0])
    return order if axes.rank == 1 and np.ptp(gaps) <= _UNEVENNESS * gaps.mean() else None


def _required_order(axes: PrincipalAxes, needed_by: str) -> np.ndarray:
    if (order := _order_on_line(axes)) is None:
        raise Refusal(
            f"{needed_by} needs evenly spaced sensors on a line, with none dropped between them; "
            f"use {setting('locate', 'music')} without smoothing",
            Remedy({"locate": "music"}, ("smoothing",)),
        )
    return order


def _subarray(prepared: Prepared, subarrays: int) -> tuple[Array, np.ndarray]:
    """The array that smoothing leaves, and its covariance."""
    array = prepared.array
    covariance = prepared.covariance.numpy()
    if subarrays == 1:
        return array, covariance
    order = _required_order(prepared.axes, "smoothing")
    if subarrays >= array.sensors:
        raise ValueError(f"smoothing must be below the {array.sensors} sensors; got {subarrays}")
    mean = smoothed(covariance[np.ix_(order, order)], subarrays)
    return Array(array.positions[order[: len(mean)]]), mean


def _counted(eigenvalues: np.ndarray, snapshots: int | None) -> int | None:
    if not snapshots or snapshots < 2 * len(eigenvalues):
        return None
    return int(count_sources(eigenvalues[None], snapshots, _LEAST_RATIO)[0])


def _source_count(m: int, counted: int | None, given: int | None) -> int:
    if given is not None and given >= m:
        raise ValueError(f"sources must be below the {m} sensors, less any smoothing; got {given}")
    if given is not None:
        return given
    if counted is None:
        raise ValueError(
            f"counting the sources takes {2 * m} snapshots, and not just a covariance; give sources"
        )
    return counted


def _with_surplus_marked(peaks: list[Peak], counted: int | None) -> list[Peak]:
    """Any subspace has its best waves, so those beyond the count may be noise."""
    if counted is None or len(peaks) <= counted:
        return peaks
    counting = Remedy.to_leave_out("sources")
    notices.warn(
        f"the eigenvalues show {counted} of the sources, so the other peaks may be noise; "
        f"{counting} to have them counted",
        counting,
    )
    return peaks[:counted] + [peak.remarking("may be noise") for peak in peaks[counted:]]


def _esprit_directions(axes: PrincipalAxes, eigenvectors: np.ndarray, sources: int) -> np.ndarray:
    order = _required_order(axes, setting("locate", "esprit"))
    spacing = np.diff(axes.coordinates[order, 0]).mean()
    return esprit(eigenvectors[order, len(order) - sources :], spacing)[:, None]


def locate(prepared: Prepared, capon: Scan, keys: Locating) -> Scan:
    """Capon's scan, with these peaks in place of its own."""
    array, covariance = _subarray(prepared, keys.smoothing)
    axes = PrincipalAxes.of(array.positions.numpy())
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    counted = _counted(eigenvalues, prepared.survey.snapshots)
    sources = _source_count(array.sensors, counted, keys.sources)
    if keys.locate == "esprit":
        directions = _esprit_directions(axes, eigenvectors, sources)
    else:
        directions = music.music(array, eigenvectors, sources)
        if counted and not len(directions):  # There is a signal, so its best fit says something.
            directions = music.music(array, eigenvectors, sources, most_leak=1)

    leaks = music.noise_leak(axes, eigenvectors, sources, directions)
    if (fitting := int((leaks < music.MOST_LEAK).sum())) < sources:
        notices.warn(
            f"only {fitting} of the {sources} sources stand out as plane waves. They may be too "
            "close or fewer, the channels may need gains, or there are echoes: on a line, try "
            "smoothing=3"
        )
    peaks = []
    if len(directions):
        # A power is that on the whole array, however much of it smoothing has left.
        powers = (
            source_powers(axes, directions, covariance) * prepared.array.sensors / array.sensors
        )
        for k in np.argsort(-powers, kind="stable"):
            peak = peak_at(directions[k], 10 * math.log10(powers[k]), axes, prepared.angles)
            is_wave = leaks[k] < music.MOST_LEAK
            peaks.append(peak if is_wave else peak.remarking("fits no plane wave well"))
    peaks = _with_surplus_marked(peaks, counted)
    grid = Grid(capon.azimuths_deg, capon.elevations_deg)
    spectrum_db = music.music_spectrum_db(axes, eigenvectors, sources, grid)
    return replace(capon, peaks=peaks, maps=capon.maps | {"music_db": spectrum_db})
