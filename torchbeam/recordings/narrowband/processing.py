"""The second pass over a recording: beamforming it, a block at a time."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.blockwise import Blockwise, CovarianceBased
from torchbeam.beamformers.refitting import Refitting
from torchbeam.constraints import FeasibleSet
from torchbeam.metrics import has_diverged
from torchbeam.recordings.findings import Trace
from torchbeam.recordings.preparation import Prepared
from torchbeam.settings import notices

_LEAD_IN = 2000
# Snapshots behind a covariance file, which does not say, for a method that needs their number.
_ASSUMED_PER_SENSOR = 100
_TRACE_POINTS = 400
_LONG_RUN_SECONDS = 120
_TIMED_SNAPSHOTS = 256
_COMPILED_PACE = 16  # A kernel gets through so many times more snapshots at a go.


def _primed(stream: engine.Stream, covariance: Tensor, snapshots: int | None) -> engine.Stream:
    """Make it as good as having seen `snapshots` snapshots of this covariance."""
    former = stream.former
    if isinstance(former, Refitting):
        state = stream.state | former.primed(
            covariance.to(stream.feasible.basis.device)[None], snapshots
        )
        stream.resume(state | former.refit(stream.constants | state, stream.feasible), {}, 0)
    elif isinstance(former, CovarianceBased):
        if not snapshots:
            snapshots = _ASSUMED_PER_SENSOR * len(covariance) if former.keeps_counts else 1
        memory = (
            snapshots if former.forgetting == 1 else min(snapshots, 1 / (1 - former.forgetting))
        )
        total = (memory * covariance).to(stream.state["covariance"])
        stream.state |= former.sums_of(total[None], memory)
        solved = former.solve(stream.constants | stream.state, stream.feasible)
        stream.resume(stream.state | solved, {}, former.refresh)  # Past the quick early refreshes.
    stream.check_solved()
    return stream


def _warn_of_doubts(stream: engine.Stream) -> None:
    for doubt in stream.doubts():
        notices.warn(doubt)


def stream_for_covariance(
    former: Beamformer, feasible: FeasibleSet, covariance: Tensor, backend: engine.Backend
) -> engine.Stream:
    if not isinstance(former, Blockwise | Refitting):
        raise ValueError(
            f"beamformer: {type(former).__name__} needs samples, but the input is a covariance; "
            "use the default, smi, avf, reconstruction, self_calibrating or delay_and_sum"
        )
    stream = _primed(engine.open_stream(former, feasible, 1, backend=backend), covariance, None)
    _warn_of_doubts(stream)
    return stream


class Processor:
    """Runs one beamformer over a recording."""

    def __init__(
        self,
        found: Prepared,
        former: Beamformer,
        feasible: FeasibleSet,
        backend: engine.Backend,
    ) -> None:
        self._open = partial(engine.open_stream, former, feasible, 1, backend=backend)
        self.found, self.recording = found, found.capture.recording
        self.former, self.feasible = former, feasible
        self._refresh: int = former.refresh if isinstance(former, Blockwise) else 1

    def _block(self, start: int, stop: int) -> Tensor:
        """[n, 1, m]."""
        return self.found.read(start, stop).to(self.feasible.basis).T.unsqueeze(1)

    def _cold_stream(self) -> engine.Stream:
        stream = self._open()
        pilot = engine.pilot_snapshots(self.former, self.feasible.sensors)
        stream.start_bound(self._block(0, pilot).transpose(0, 1) if pilot else None)
        return stream

    def start(self, lead_in: int | str) -> engine.Stream:
        """Train before the first output, so that it does not begin with a burst of interference."""
        if lead_in == "auto" and isinstance(self.former, Blockwise | Refitting):
            return _primed(self._open(), self.found.covariance, self.recording.snapshots)
        stream = self._cold_stream()
        for span in self.recording.spans(_LEAD_IN if isinstance(lead_in, str) else lead_in):
            stream.advance(self._block(*span))
        return stream

    def estimate_seconds(self) -> float:
        """Time a short stretch on a stream that is then thrown away."""
        stream, refresh = self._cold_stream(), self._refresh
        stream.snapshots, pace = refresh, _COMPILED_PACE if stream.backend != "torch" else 1
        began = time.perf_counter()
        x = self._block(*next(self.recording.spans(max(_TIMED_SNAPSHOTS, 4 * refresh) * pace)))
        stream.advance(x, x.new_empty(len(x), 1))
        stream.weights().cpu()
        return (time.perf_counter() - began) * self.recording.snapshots / len(x)

    def warn_if_slow(self) -> None:
        # Refits thin out as a stream goes on, so its start says nothing about its pace.
        if self.recording.snapshots < 20 * _TIMED_SNAPSHOTS or isinstance(self.former, Refitting):
            return
        seconds = self.estimate_seconds()
        if seconds > _LONG_RUN_SECONDS:
            took = (
                f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"
            )
            faster = (
                "a larger beamformer.refresh is faster, and beamformer=block_smi the fastest"
                if self._refresh > 1
                else "beamformer=block_smi, or the default, is far faster"
            )
            notices.warn(f"this will take about {took}; {faster}")

    def run(
        self,
        stream: engine.Stream,
        write: Callable[[np.ndarray], None],
    ) -> Trace:
        total = self.recording.snapshots
        stretch = max(-(-total // _TRACE_POINTS), min(50, total))
        ends = np.minimum(np.arange(1, -(-total // stretch) + 1) * stretch, total)
        sums = np.zeros((3, len(ends)))
        # Short blocks keep the progress bar moving where each snapshot is a step in Python.
        pace = _COMPILED_PACE if stream.backend != "torch" else self._refresh
        length, stop = next(self.recording.spans(most=4096 * pace))[1], 0
        if self._refresh < length < total:  # A period cut in two costs a solve of its own.
            length -= length % self._refresh
        for block in self.found.blocks("Beamforming", length):
            x, start, stop = (
                block.to(self.feasible.basis).T.unsqueeze(1),
                stop,
                stop + block.shape[1],
            )
            output = x.new_empty(len(x), 1)
            updated = stream.advance(x, output)
            plain = x[:, 0] @ self.feasible.quiescent[0].conj()
            powers = [tensors.squared(y.to(torch.complex128)) for y in (output[:, 0], plain)]
            if (
                has_diverged(stream.weights(), self.feasible.quiescent)
                or not powers[0].max().isfinite()
            ):
                raise ValueError(
                    f"beamformer: {type(self.former).__name__} diverged before snapshot {stop}. "
                    "Its step or bound does not suit the size of this data; change it, or use the "
                    "default beamformer"
                )
            write(output[:, 0].cpu().numpy())
            bins = np.arange(start // stretch, (stop - 1) // stretch + 1)
            firsts = np.maximum(bins * stretch - start, 0)
            for row, values in zip(sums, (*powers, updated[:, 0]), strict=True):
                row[bins] += np.add.reduceat(values.cpu().numpy(), firsts, dtype=float)
        stream.check_solved()
        _warn_of_doubts(stream)
        return Trace(ends, *sums / np.diff(ends, prepend=0))
