"""Wideband sources over time, and frames that are turned to keep one in its place."""

import math

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import direction
from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Tracks
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.shape import Shape
from torchbeam.recordings.wideband import cells
from torchbeam.recordings.wideband.frames import Analysis
from torchbeam.recordings.wideband.motion import GATE
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.recordings.wideband.sources import sight
from torchbeam.recordings.wideband.votes import ballot_of

_STEP_FRAMES, _USUAL_STEPS = 4, 2000


def track(found: Prepared, step: int | None) -> Tracks:
    """Each step is judged with half of each of its neighbours."""
    setting, total = found.setting, found.capture.snapshots
    frame, positions = cells.frame_for(setting, total), setting.array.positions.numpy()
    step = step or max(_STEP_FRAMES * frame, total // _USUAL_STEPS)
    if step < 2 * frame or total < 8 * step:
        raise ValueError(
            f"tracking takes 8 steps of at least {2 * frame} samples, and has {total} samples for "
            f"steps of {step}; give more samples, or change track_step"
        )
    edges, seen = np.linspace(0, total, total // step + 1).astype(int), []
    size = float(tensors.mean_diagonal(found.covariance)) ** 0.5
    with found.capture.progress("Tracking") as advance:
        for edge in edges[:-1].tolist():
            start = min(max(edge - step // 2, 0), total - 2 * step)

            def read(first: int, last: int, start: int = start) -> Tensor:
                return found.read(start + first, start + last)

            part = cells.gather(read, 2 * step, setting, found.capture.keys.band_hz, size)
            sources = sight(ballot_of(part, positions, setting.speed)).sources
            seen.append([(source.u, source.power) for source in sources if source.power > 0])
            advance(step)
    result = tracks.tracks_of(seen, edges, Shape.of(positions), found.angles, GATE)
    strongest = max((np.nanmean(levels) for levels in result.power_db), default=0)
    return result._replace(power_db=result.power_db - strongest)


class Turned(Analysis):
    """Frames in which a source on this `course` seems to stay at `look`."""

    def __init__(
        self, setting: Setting, look: tuple[float, float], course: tuple[np.ndarray, np.ndarray]
    ) -> None:
        super().__init__(setting.frame)
        self._setting, self._look, self._course, self._done = setting, look, course, 0

    def push(self, x: Tensor) -> Tensor | None:
        if (spectra := super().push(x)) is None:
            return None
        setting, (middles, path) = self._setting, self._course
        ends = (self._done + 1 + np.arange(spectra.shape[2])) * self.hop
        self._done += len(ends)
        pointing = direction(*(np.interp(ends - self.frame / 2, middles, v) for v in path.T))
        leads = (direction(*self._look) - pointing) @ setting.array.positions.T / setting.speed
        phases = 2 * math.pi * setting.frequencies(self.frame)[:, None, None] * leads
        return spectra * torch.polar(torch.ones_like(phases), phases).to(spectra)
