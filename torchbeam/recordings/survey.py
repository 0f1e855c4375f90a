"""The first pass over a recording: its covariance, and what is wrong with its channels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from torchbeam.formats.recording import Recording
from torchbeam.recordings.channels import dead_channels
from torchbeam.recordings.clipping import Extremes
from torchbeam.runtime import threads
from torchbeam.settings import notices

SLICES, _MOST_SLICED_CHANNELS = 32, 256


@dataclass(frozen=True)
class Survey:
    covariance: np.ndarray  # of the chosen channels, as recorded
    mean: np.ndarray
    snapshots: int | None  # in the covariance; None if the input was a covariance itself
    skipped: int
    dropped: dict[int, str]  # the file's channel numbers, with the reason
    clipped: list[int]
    slices: np.ndarray  # the sums of x·xᴴ over equal stretches; none if they would be too short

    @property
    def centred(self) -> np.ndarray:
        return self.covariance - np.outer(self.mean, self.mean.conj())


def _survey_covariance(recording: Recording, drop: Sequence[int]) -> Survey:
    names = recording.channels
    size = recording.table.channels
    starts = range(0, recording.snapshots, size)
    stack = (recording.as_stored(k, k + size)[:, names].astype(np.complex128) for k in starts)
    matrix = sum(stack, np.zeros(1)) / len(starts)
    if not np.isfinite(matrix).all():
        raise ValueError("the covariance holds NaN or infinity; leave the broken matrices out")
    matrix = (matrix + matrix.conj().T) / 2
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] < -1e-5 * abs(eigenvalues[-1]):
        raise ValueError(
            "the input is Hermitian but has a negative eigenvalue, so it is no covariance; give "
            "the mean of x·xᴴ with its diagonal kept"
        )
    return Survey(
        matrix,
        np.zeros(len(names)),
        None,
        0,
        dead_channels(matrix, matrix.diagonal().real, names, drop),
        [],
        np.zeros((0, *matrix.shape), complex),
    )


def survey(recording: Recording, drop: Sequence[int], progress: Callable[[int], None]) -> Survey:
    if recording.table.is_covariance:
        return _survey_covariance(recording, drop)
    if recording.snapshots < 2:
        raise ValueError(
            "one snapshot is too few to tell sources from noise; give a longer recording, or check "
            "which axis holds the sensors"
        )
    names, m, used = recording.channels, len(recording.channels), 0
    count = max(1, min(SLICES, recording.snapshots // (8 * m)) * (m <= _MOST_SLICED_CHANNELS))
    edges = np.linspace(0, recording.snapshots, count + 1).astype(int)
    slices, sums = (
        torch.zeros(count, m, m, dtype=torch.complex128),
        torch.zeros(m, dtype=torch.complex128),
    )
    extremes, unwanted = Extremes(m), [names.index(name) for name in drop]

    def checked(span: tuple[int, int]) -> tuple[int, int, np.ndarray, bool]:
        block = recording.read(*span)
        block[unwanted] = 0
        return *span, block, bool(np.isfinite(block.view(block.real.dtype)).all())

    for start, stop, block, is_finite in threads.ahead(checked, recording.spans()):
        cuts = edges.clip(start, stop) - start
        if not is_finite:
            finite = np.isfinite(block)
            if recording.options.bad_samples == "refuse":
                snapshot, channel = np.argwhere(~finite.T)[0]
                raise ValueError(
                    f"snapshot {start + snapshot} of channel {names[channel]} (both counted from "
                    "0) is NaN or infinite; set read.bad_samples=skip to pass over such snapshots"
                )
            block = np.ascontiguousarray(block[:, finite.all(0)])
            cuts = np.append(0, finite.all(0).cumsum())[cuts]
        if block.size:
            extremes.add(block.view(block.real.dtype) if recording.table.is_complex else block.real)
            exact = torch.from_numpy(block).to(torch.complex128)
            for k in np.flatnonzero(np.diff(cuts)).tolist():
                part = exact[:, cuts[k] : cuts[k + 1]]
                slices[k].addmm_(part, part.mH)
            sums += exact.sum(1)
            used += block.shape[1]
        progress(stop - start)
    if used < 2:
        raise ValueError(
            f"only {used} of the {recording.snapshots} snapshots are finite on every channel; "
            "give a longer recording, or leave a broken channel out with drop=[...]"
        )
    matrix, skipped = slices.sum(0).numpy() / used, recording.snapshots - used
    if not np.isfinite(matrix).all():
        raise ValueError("the samples are too large to square; check the datatype and byte order")
    variance = matrix.diagonal().real - np.abs(sums.numpy() / used) ** 2
    variance[extremes.peaks.sum(0) == 0] = 0
    dropped = dead_channels(matrix, variance, names, drop)
    clipped = [
        n
        for n, bad in zip(names, extremes.clipped(recording.table, used), strict=True)
        if (bad or n in recording.facts.overdriven) and n not in dropped
    ]
    if clipped:
        notices.warn(
            f"channels {clipped} look clipped, or are flagged for overdrive, "
            "which fills in the nulls; lower the gain"
        )
    if skipped:
        notices.warn(f"{skipped} snapshots with NaN or infinity are skipped; the output is 0 there")
    return Survey(
        matrix,
        sums.numpy() / used,
        used,
        skipped,
        dropped,
        clipped,
        slices.numpy()[: count * (count > 1)],
    )
