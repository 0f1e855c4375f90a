"""`track=true` on wideband samples: the locator on each step."""

import numpy as np

from torchbeam.doa.tracking import Detection
from torchbeam.doa.wideband.clusters import find_sources
from torchbeam.doa.wideband.points import frame_for
from torchbeam.doa.wideband.vote_maps import GATE
from torchbeam.doa.wideband.votes import searched_points
from torchbeam.recordings import stretches, tracks
from torchbeam.recordings.findings import Tracks
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband.points import points_in

_USUAL_FRAMES_A_STEP = 4  # an eighth of a second of speech
_USUAL_FEWEST_STEPS = 8
_LEAST_CROSSINGS_A_FRAME = 2  # the farthest sensors then still share half of it
_USUAL_MOST_STEPS = 2000  # each is a search of its own


def track(prepared: Prepared, step: int | None) -> Tracks:
    """Levels are against the strongest track's."""
    model = prepared.wideband
    samples = prepared.capture.snapshots
    positions_m = model.array.positions.numpy()
    least_step = 2 * frame_for(model, samples, _LEAST_CROSSINGS_A_FRAME)
    usual_step = min(
        _USUAL_FRAMES_A_STEP * frame_for(model, samples), samples // _USUAL_FEWEST_STEPS
    )
    step = step or max(usual_step, least_step, samples // _USUAL_MOST_STEPS)
    edges = stretches.tracking_edges(samples, step, least_step, "samples")
    seen = []
    with prepared.capture.progress("Tracking") as advance:
        for edge in edges[:-1].tolist():
            # A step is judged with half of each of its neighbours.
            start = min(max(edge - step // 2, 0), samples - 2 * step)
            points = searched_points(points_in(prepared, start, 2 * step), positions_m, model.speed)
            sources = find_sources(points).sources
            seen.append(
                [Detection(source.u, source.power) for source in sources if source.power > 0]
            )
            advance(step)
    tracked = tracks.tracks_of(seen, edges, prepared, GATE)
    strongest_db = max((np.nanmean(levels) for levels in tracked.power_db), default=0)
    return tracked._replace(power_db=tracked.power_db - strongest_db)
