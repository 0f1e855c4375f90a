"""A narrowband beamformer on blocks: one stream of the engine, trained before its first output."""

import math
import time
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine
from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.blockwise import Blockwise, CovarianceBased
from torchbeam.beamformers.refitting import Refitting
from torchbeam.constraints import FeasibleSet
from torchbeam.metrics import has_diverged
from torchbeam.recordings import choice
from torchbeam.recordings.block_sources import BlockSource
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.narrowband import power_meter
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.processing import Beam
from torchbeam.runtime import devices
from torchbeam.settings import checks
from torchbeam.settings.messages import Refusal, Remedy, pointless, setting
from torchbeam.wideband.model import Look

USUAL_LEAD_IN = 2000  # snapshots, by which our recursions have settled
_SINGLE_PRECISION_POWERS = (1e-28, 1e28)  # within which sums of squares stay in its range
# So many steps in Python make a block, which keeps the progress bar moving.
_STEPS_A_BLOCK = 4096
_KERNEL_SNAPSHOTS_A_STEP = 16  # A kernel gets through so many in the time of one.
TIMED_STEPS = 256


def feasible_set(
    keys: Listening, array: Array, angles: Angles, beamformer: Beamformer, look: Look
) -> FeasibleSet:
    """Also refuses a beamformer that does not fit it."""
    constraints = angles.beam(keys.constraints).constraints(
        array, look.azimuth_deg, look.elevation_deg
    )
    feasible = FeasibleSet.of(constraints)
    with checks.within("beamformer: "):
        beamformer.check(feasible)
        engine.pick_backend(
            beamformer, devices.pick_device(keys.device, keys.backend), "auto", keys.backend
        )
    return feasible


def precision_for(keys: Listening, source: BlockSource) -> np.dtype:
    dtype = source.capture.recording.precision if keys.dtype == "auto" else np.dtype(keys.dtype)
    least, most = _SINGLE_PRECISION_POWERS
    if (
        dtype != np.complex64
        or not isinstance(source, Prepared)
        or least < source.mean_power < most
    ):
        return dtype
    if keys.dtype != "auto":
        raise pointless(
            f"the samples are too large or too small for {setting('dtype', 'complex64')}", "dtype"
        )
    return np.dtype(np.complex128)


def _prime(stream: engine.Stream, covariance: Tensor, snapshots: int | None) -> None:
    """Make it as good as having seen so many snapshots of this covariance."""
    former = stream.former
    if isinstance(former, Refitting):
        covariance = covariance.to(stream.feasible.basis.device)
        state = stream.state | former.primed(covariance[None], snapshots)
        stream.resume(state | former.refit(stream.constants | state, stream.feasible), {}, 0)
    elif isinstance(former, CovarianceBased):
        memory: float = snapshots or (
            choice.SNAPSHOTS_A_SENSOR * len(covariance) if former.keeps_counts else 1
        )
        if former.forgetting != 1:
            memory = min(memory, 1 / (1 - former.forgetting))
        total = (memory * covariance).to(stream.state["covariance"])
        stream.state |= former.sums_of(total[None], memory)
        solved = former.solve(stream.constants | stream.state, stream.feasible)
        stream.resume(stream.state | solved, {}, former.refresh)  # Past the quick early refreshes.
    stream.check_solved()


class NarrowbandBeam(Beam):
    def __init__(
        self, source: BlockSource, keys: Listening, look: Look, device: torch.device
    ) -> None:
        self._source = source
        self._wanted_backend = keys.backend
        self.beamformer = choice.beamformer_for(keys, source)
        self.title = self.beamformer.title
        self.look = look
        self.dtype = precision_for(keys, source)
        self.gain = math.sqrt(source.array.sensors)  # Steering vectors have unit norm.
        feasible = feasible_set(keys, source.array, source.angles, self.beamformer, look)
        self.feasible = feasible.to(device, getattr(torch, self.dtype.name))
        self._own_defaults = partial(engine.defaults_for, [self.beamformer], device)
        with self._own_defaults():
            self.stream = self._trained_stream(keys.lead_in)
        self.backend = self.stream.backend
        self.block_length = self._block_length()
        self.meter = None  # A live beam has no end to cut into stretches.
        if isinstance(source, Prepared):
            edges = power_meter.usual_edges(source.capture.snapshots)
            self.meter = power_meter.PowerMeter(edges, self.feasible.quiescent[0])

    @property
    def refresh(self) -> int:
        return self.beamformer.refresh if isinstance(self.beamformer, Blockwise) else 1

    def _block_length(self) -> int:
        capture = self._source.capture
        snapshots_a_step = self.refresh if self.backend == "torch" else _KERNEL_SNAPSHOTS_A_STEP
        length = min(_STEPS_A_BLOCK * snapshots_a_step, capture.recording.block_length)
        if self.refresh < length < capture.snapshots:  # A period cut in two costs a solve more.
            length -= length % self.refresh
        return length

    def _snapshots(self, block: Tensor) -> Tensor:
        """[m, n] -> [n, 1, m], as the engine takes one trial."""
        return block.to(self.feasible.basis).T.unsqueeze(1)

    def _cold_stream(self) -> engine.Stream:
        stream = engine.open_stream(self.beamformer, self.feasible, 1, backend=self._wanted_backend)
        pilot = engine.pilot_snapshots(self.beamformer, self.feasible.sensors)
        stream.start_bound(
            self._snapshots(self._source.read(0, pilot)).transpose(0, 1) if pilot else None
        )
        return stream

    def _trained_stream(self, lead_in: int | str) -> engine.Stream:
        """So that the output does not begin with a burst of interference."""
        source = self._source
        capture = source.capture
        takes_covariance = isinstance(self.beamformer, Blockwise | Refitting)
        if capture.is_covariance and not takes_covariance:
            raise Refusal(
                f"beamformer: {type(self.beamformer).__name__} needs samples, but the input is a "
                "covariance; use the default, smi, avf, reconstruction, self_calibrating or "
                "delay_and_sum",
                Remedy.to_leave_out("beamformer"),
            )
        stream = self._cold_stream()
        if (
            isinstance(source, Prepared)
            and takes_covariance
            and (lead_in == "auto" or capture.is_covariance)
        ):
            _prime(stream, source.covariance, None if capture.is_covariance else capture.snapshots)
            return stream
        for span in capture.recording.spans(USUAL_LEAD_IN if isinstance(lead_in, str) else lead_in):
            stream.advance(self._snapshots(source.read(*span)))
        return stream

    def push(self, block: Tensor) -> Tensor:
        x = self._snapshots(block)
        output = x.new_empty(len(x), 1)
        with self._own_defaults():
            updated = self.stream.advance(x, output)
        if self.meter:
            self.meter.add(x[:, 0].T, output[:, 0], updated[:, 0])
        return output[:, 0]

    def weights(self) -> np.ndarray:
        with self._own_defaults():
            return self.stream.weights()[0].cpu().numpy()

    def has_run_away(self) -> bool:
        return bool(has_diverged(torch.from_numpy(self.weights()), self.feasible.quiescent.cpu()))

    def seconds_a_snapshot(self) -> float:
        """Timed on a short stretch, with a stream that is then thrown away."""
        length = max(TIMED_STEPS, 4 * self.refresh)
        if self.backend != "torch":
            length *= _KERNEL_SNAPSHOTS_A_STEP
        length = min(length, self._source.capture.recording.block_length)
        with self._own_defaults():
            stream = self._cold_stream()
            stream.snapshots = self.refresh  # Past the quick early refreshes.
            began = time.perf_counter()
            x = self._snapshots(self._source.read(0, length))
            stream.advance(x, x.new_empty(len(x), 1))
            stream.weights().cpu()
        return (time.perf_counter() - began) / len(x)
