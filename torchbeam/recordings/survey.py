"""The first pass over a recording: its covariance, and what is wrong with its channels."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from torchbeam.recordings.recording import Recording

_BLOCK_SAMPLES = 1 << 19
# A channel this far below the median one is dead, even if its last bit flickers.
_DEAD = 1e-6
_IDENTICAL = 1e-12


@dataclass(frozen=True)
class Survey:
    covariance: np.ndarray  # of the chosen channels, as recorded
    snapshots: int | None  # in the covariance; None if the input was a covariance itself
    skipped: int
    dropped: dict[int, str]  # the file's channel numbers, with the reason
    clipped: list[int]


def block_length(recording: Recording) -> int:
    return max(1024, _BLOCK_SAMPLES // sum(table.channels for table in recording.tables))


def spans(snapshots: int, length: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + length, snapshots)) for start in range(0, snapshots, length))


class _Extremes:
    """The highest and the lowest value of I and Q on each channel, and how often each occurs."""

    def __init__(self, channels: int) -> None:
        self.peaks = np.full((2, channels), -np.inf)
        self.counts = np.zeros((2, channels), dtype=int)

    def add(self, parts: np.ndarray) -> None:
        for side, (peak, sign) in enumerate(((parts.max(1), 1), (parts.min(1), -1))):
            hits = np.array(
                [np.count_nonzero(row == top) for row, top in zip(parts, peak, strict=True)]
            )
            best = np.maximum(self.peaks[side], sign * peak)
            self.counts[side] = self.counts[side] * (self.peaks[side] == best) + hits * (
                sign * peak == best
            )
            self.peaks[side] = best

    def clipped(self, recording: Recording, snapshots: int) -> np.ndarray:
        """An integer at the end of its range, or many samples piled up at one extreme."""
        piled: Any = (self.counts >= max(8, 2e-3 * snapshots)).any(0)
        table = recording.tables[0]
        if table.part.kind == "f":
            return piled
        limits, (offset, factor) = np.iinfo(table.part), table.scaling
        rails = np.array([[limits.max - offset], [offset - limits.min]]) * factor
        # One sample there is what scaling to full range leaves.
        return piled | ((self.peaks >= rails) & (self.counts > 1)).any(0)


def _find_faults(
    covariance: np.ndarray, variance: np.ndarray, names: list[int], drop: Sequence[int]
) -> dict[int, str]:
    dropped = dict.fromkeys(drop, "on request")
    power = covariance.diagonal().real
    varying = variance > 1e-12 * power
    typical = np.median(variance[varying]) if varying.any() else np.inf
    dead = [
        name
        for name, v, ok in zip(names, variance, varying, strict=True)
        if not ok or v < _DEAD * typical
    ]
    dead = [name for name in dead if name not in dropped]
    dropped |= dict.fromkeys(dead, "dead")
    live = [k for k, name in enumerate(names) if name not in dropped]
    if len(live) < 2:
        raise ValueError(
            f"fewer than two channels are left to beamform: {sorted(dropped)} are dead (zero or "
            "constant) or dropped; check the recording and its datatype"
        )
    if dead:
        warnings.warn(
            f"dead (zero or constant) channels {dead} are dropped, with their positions",
            stacklevel=1,
        )
    total = power[:, None] + power
    same = (total - 2 * covariance.real <= _IDENTICAL * total)[np.ix_(live, live)]
    groups = sorted(
        {tuple(names[live[k]] for k in np.flatnonzero(row)) for row in same if row.sum() > 1}
    )
    # One of them is in the wrong place, and the data cannot say which.
    enough_left = len(live) - sum(map(len, groups)) >= 2
    for group in groups:
        outcome = (
            "they are dropped; to keep the true one, name the others in drop=[...]"
            if enough_left
            else "the results may be of no use"
        )
        warnings.warn(f"channels {list(group)} are identical; {outcome}", stacklevel=1)
        dropped |= dict.fromkeys(group if enough_left else (), "identical")
    return dropped


def _survey_covariance(recording: Recording, drop: Sequence[int]) -> Survey:
    names = recording.channels
    matrix = recording.as_stored(0, recording.snapshots)[:, names].astype(np.complex128)
    matrix = (matrix + matrix.conj().T) / 2
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] < -1e-5 * abs(eigenvalues[-1]):
        raise ValueError(
            "the input is Hermitian but has a negative eigenvalue, so it is no covariance; give "
            "the mean of x·xᴴ with its diagonal kept"
        )
    return Survey(matrix, None, 0, _find_faults(matrix, matrix.diagonal().real, names, drop), [])


def survey(recording: Recording, drop: Sequence[int], progress: Callable[[int], None]) -> Survey:
    if recording.tables[0].is_covariance:
        return _survey_covariance(recording, drop)
    names, m, used = recording.channels, len(recording.channels), 0
    covariance, sums = (
        torch.zeros(m, m, dtype=torch.complex128),
        torch.zeros(m, dtype=torch.complex128),
    )
    extremes, unwanted = _Extremes(m), [names.index(name) for name in drop]
    for start, stop in spans(recording.snapshots, block_length(recording)):
        block = recording.read(start, stop)
        block[unwanted] = 0
        finite = np.isfinite(block)
        if not finite.all():
            if recording.options.bad_samples == "refuse":
                snapshot, channel = np.argwhere(~finite.T)[0]
                raise ValueError(
                    f"snapshot {start + snapshot} of channel {names[channel]} (both counted from "
                    "0) is NaN or infinite; set read.bad_samples=skip to pass over such snapshots"
                )
            block = np.ascontiguousarray(block[:, finite.all(0)])
        if block.size:
            extremes.add(block.real if recording.options.analytic else block.view(block.real.dtype))
            exact = torch.from_numpy(block).to(torch.complex128)
            covariance.addmm_(exact, exact.mH)
            sums += exact.sum(1)
            used += block.shape[1]
        progress(stop - start)
    if used < 2:
        raise ValueError(
            f"only {used} of the {recording.snapshots} snapshots are finite on every channel; "
            "give a longer recording, or leave a broken channel out with drop=[...]"
        )
    matrix, skipped = covariance.numpy() / used, recording.snapshots - used
    if not np.isfinite(matrix).all():
        raise ValueError("the samples are too large to square; check the datatype and byte order")
    variance = matrix.diagonal().real - np.abs(sums.numpy() / used) ** 2
    variance[extremes.peaks.sum(0) == 0] = 0
    dropped = _find_faults(matrix, variance, names, drop)
    clipped = [
        n
        for n, bad in zip(names, extremes.clipped(recording, used), strict=True)
        if bad and n not in dropped
    ]
    if clipped:
        warnings.warn(
            f"channels {clipped} look clipped, which fills in the nulls; lower the gain",
            stacklevel=1,
        )
    if skipped:
        warnings.warn(
            f"{skipped} snapshots with NaN or infinity are skipped; the output is 0 there",
            stacklevel=1,
        )
    return Survey(matrix, used, skipped, dropped, clipped)
