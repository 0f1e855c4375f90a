"""The time-frequency points of a stretch of a capture, for the locator."""

from collections.abc import Callable

from torch import Tensor

from torchbeam.doa.wideband.points import Points, frame_for, pick_points
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband.modelling import require_bins


def points_in(
    prepared: Prepared,
    start: int,
    length: int,
    progress: Callable[[int], None] = lambda samples: None,
) -> Points:
    model = prepared.wideband
    band_hz = prepared.capture.keys.band_hz
    if band_hz:
        require_bins(model, frame_for(model, length))

    def read(first: int, last: int) -> Tensor:
        return prepared.read(start + first, start + last)

    return pick_points(read, length, model, band_hz, prepared.mean_power**0.5, progress)
