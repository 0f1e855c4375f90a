"""A narrowband beam that stays on a moving source.

The samples are turned so that the source stands at the look. Each step of its track then gets
weights of its own, from the turned samples of that step and those near it.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.constraints import FeasibleSet
from torchbeam.recordings import choice, stretches
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.narrowband.beam import feasible_set, precision_for
from torchbeam.recordings.narrowband.power_meter import PowerMeter
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.processing import Beam
from torchbeam.settings.messages import Refusal, Remedy
from torchbeam.wideband.model import Look
from torchbeam.wideband.turning import Course, narrowband_turns

# On either side of a step. With 2·32·m snapshots, SMI loses 0.07 dB to its estimate.
_SNAPSHOTS_A_SENSOR = 32


def _weights_by_step(
    beamformer: CovarianceBased, feasible: FeasibleSet, sums: Tensor, edges: np.ndarray
) -> Tensor:
    """Σ xxᴴ of each step, [steps, m, m] -> [steps, m]."""
    steps = len(sums)
    reach = max(1, round(_SNAPSHOTS_A_SENSOR * feasible.sensors / edges[1]))
    running = torch.cat([torch.zeros_like(sums[:1]), sums.cumsum(0)])
    stream = engine.open_stream(beamformer, feasible, 1, backend="torch")
    weights = []
    for step in range(steps):
        first = max(step - reach, 0)
        last = min(step + reach + 1, steps)
        nearby = (running[last] - running[first]).to(stream.state["covariance"])
        state = stream.state | beamformer.sums_of(nearby[None], int(edges[last] - edges[first]))
        weights.append(beamformer.solve(stream.constants | state, feasible)["w"])
    return torch.cat(weights).cpu().to(torch.complex128)


class FollowingBeam(Beam):
    """Making it reads the recording once, to learn."""

    backend = "torch"

    def __init__(
        self, prepared: Prepared, keys: Listening, look: Look, course: Course, device: torch.device
    ) -> None:
        beamformer = choice.beamformer_for(keys, prepared)
        assert isinstance(beamformer, CovarianceBased)
        self.title = f"{beamformer.title}, following"
        self.look = look
        self.dtype = precision_for(keys, prepared)
        self._array = prepared.array
        self._course = course
        self._edges = stretches.even_edges(prepared.capture.snapshots, len(course.snapshots))
        self._done = 0

        feasible = feasible_set(keys, prepared.array, prepared.angles, beamformer, look)
        feasible = feasible.to(device, getattr(torch, self.dtype.name))
        sums = stretches.covariance_sums(
            self._turned_blocks(prepared), self._edges, feasible.sensors
        )
        with engine.defaults_for([beamformer], device):
            self._weights = _weights_by_step(beamformer, feasible, sums, self._edges)
        if not self._weights.isfinite().all():
            text = "beamformer: its weights for a step are not finite; use the default beamformer"
            raise Refusal(text, Remedy.to_leave_out("beamformer"))
        self.turned_covariance = sums.sum(0) / prepared.capture.snapshots
        # What stands still in the turned samples passes with the gain of these.
        self.mean_weights = self._weights.mean(0)
        self.meter = PowerMeter(self._edges, feasible.quiescent[0].cpu())

    def _turned(self, block: Tensor, start: int) -> Tensor:
        snapshots = np.arange(start, start + block.shape[1])
        return block * narrowband_turns(self._array, self.look, self._course, snapshots)

    def _turned_blocks(self, prepared: Prepared) -> Iterator[Tensor]:
        start = 0
        for block in prepared.blocks("Learning"):
            yield self._turned(block, start)
            start += block.shape[1]

    def push(self, block: Tensor) -> Tensor:
        x = self._turned(block, self._done)
        parts = stretches.parts_of(self._edges, self._done, x.shape[1])
        output = torch.cat([self._weights[step].conj() @ x[:, part] for step, part in parts])
        self.meter.add(x, output, torch.ones(len(output), dtype=torch.bool))
        self._done += len(output)
        return output

    def weights(self) -> np.ndarray:
        """For the samples as they are at the middle of the last step."""
        turns = narrowband_turns(self._array, self.look, self._course, self._course.snapshots[-1:])
        return (self._weights[-1] * turns[:, 0].conj()).numpy().astype(self.dtype)
