"""`track=true` on narrowband samples, and the warning that a source calls for it."""

import numpy as np

from torchbeam.array import aperture
from torchbeam.doa.detections import detect, gate_for
from torchbeam.doa.tracking import find_mover
from torchbeam.recordings import stretches, tracks
from torchbeam.recordings.findings import Tracks
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.prepared import Prepared

# By default there are so many steps, but none too short for a covariance that counts its sources.
_USUAL_STEPS = 200
_USUAL_SNAPSHOTS_A_SENSOR = 8
_USUAL_LEAST_SNAPSHOTS = 64
_MOST_ENTRIES = 1 << 25  # of all the steps' covariances: 512 MB
_GLANCE_SENSORS = 64  # on more, looking for a mover would slow a plain scan


def track(prepared: Prepared, step: int | None) -> Tracks:
    snapshots = prepared.survey.snapshots or 0
    m = prepared.array.sensors
    least = max(2 * m, snapshots * m * m // _MOST_ENTRIES)
    usual = max(snapshots // _USUAL_STEPS, _USUAL_SNAPSHOTS_A_SENSOR * m, _USUAL_LEAST_SNAPSHOTS)
    step = step or max(usual, least)
    edges = stretches.tracking_edges(snapshots, step, least, "snapshots")
    sums = stretches.covariance_sums(prepared.blocks("Tracking"), edges, m).numpy()
    seen = detect(prepared.axes, sums / np.diff(edges)[:, None, None], step)
    return tracks.tracks_of(seen, edges, prepared, gate_for(aperture(prepared.array)))


def warn_of_mover(prepared: Prepared, keys: Locating) -> None:
    """From the survey's slices, without reading again."""
    slices = prepared.survey.slices
    if not len(slices) or prepared.array.sensors > _GLANCE_SENSORS:
        return
    axes = prepared.axes
    length = (prepared.survey.snapshots or 0) / len(slices)
    seen = detect(axes, prepared.calibration.covariance(slices).numpy(), length)
    ends = find_mover(seen, gate_for(aperture(prepared.array)), prepared.aliases)
    tracks.warn_of_mover(ends, axes, prepared.angles, keys)
