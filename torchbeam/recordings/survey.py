"""The first pass over a recording: the statistics from which its faults and sources are found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchbeam.formats.recording import Recording
from torchbeam.recordings import stretches
from torchbeam.recordings.faults import bad_samples
from torchbeam.recordings.faults.clipping import Extremes
from torchbeam.runtime import threads

Read = Callable[[int, int], np.ndarray]
SLICES = 32  # equal stretches of time, which show a drift or a mover
_SLICE_SNAPSHOTS_A_CHANNEL = 8  # at least
_MOST_SLICED_CHANNELS = 256  # beyond it their covariances take too much memory
_NEGATIVE = 1e-5  # of the largest eigenvalue: more than the rounding of a stored covariance


@dataclass(frozen=True)
class Survey:
    """Of the chosen channels, as they were read."""

    # For each slice of the recording: Σ xxᴴ, Σ x, and how many snapshots those are.
    products: np.ndarray  # [slices, m, m]
    sums: np.ndarray  # [slices, m]
    counts: np.ndarray  # [slices]
    skipped: int = 0  # snapshots that were not finite
    extremes: Extremes | None = None  # None if the input was a covariance itself

    @property
    def snapshots(self) -> int | None:
        return int(self.counts.sum()) if self.extremes else None

    @property
    def covariance(self) -> np.ndarray:
        return self.products.sum(0) / self.counts.sum()

    @property
    def mean(self) -> np.ndarray:
        return self.sums.sum(0) / self.counts.sum()

    @property
    def centred(self) -> np.ndarray:
        return self.covariance - np.outer(self.mean, self.mean.conj())

    @property
    def slices(self) -> np.ndarray:
        """The `products`; none if the recording is too short to be sliced."""
        return self.products if len(self.products) > 1 else self.products[:0]

    def without_mean(self) -> "Survey":
        """As if the mean had been subtracted from the samples."""
        mean = self.mean
        sums = self.sums - self.counts[:, None] * mean
        cross = self.sums[:, :, None] * mean.conj() + mean[:, None] * sums[:, None].conj()
        return replace(self, products=self.products - cross, sums=sums)


def _of_covariances(recording: Recording) -> Survey:
    """The file holds one matrix, or several to average."""
    size = recording.table.channels
    starts = range(0, recording.snapshots, size)
    total = np.zeros((len(recording.channels),) * 2, complex)
    for start in starts:
        total += recording.as_stored(start, start + size)[:, recording.channels]
    if not np.isfinite(total).all():
        raise ValueError("the covariance holds NaN or infinity; leave the broken matrices out")
    matrix = (total + total.conj().T) / (2 * len(starts))
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] < -_NEGATIVE * abs(eigenvalues[-1]):
        raise ValueError(
            "the input is Hermitian but has a negative eigenvalue, so it is no covariance; give "
            "the mean of x·xᴴ with its diagonal kept"
        )
    return Survey(matrix[None], np.zeros((1, len(matrix))), np.ones(1))


def _slice_edges(recording: Recording) -> np.ndarray:
    m = len(recording.channels)
    count = min(SLICES, recording.snapshots // (_SLICE_SNAPSHOTS_A_CHANNEL * m))
    return stretches.even_edges(
        recording.snapshots, max(count, 1) if m <= _MOST_SLICED_CHANNELS else 1
    )


def _of_samples(
    recording: Recording, read: Read, drop: Sequence[int], progress: Callable[[int], None]
) -> Survey:
    m = len(recording.channels)
    edges = _slice_edges(recording)
    products = torch.zeros(len(edges) - 1, m, m, dtype=torch.complex128)
    sums = torch.zeros(len(edges) - 1, m, dtype=torch.complex128)
    counts = np.zeros(len(edges) - 1, int)
    extremes = Extremes(m)
    unwanted = [recording.channels.index(name) for name in drop]

    def sound_parts(span: tuple[int, int]) -> list[tuple[int, np.ndarray]]:
        """The finite snapshots of a block, by their slice."""
        block = read(*span)
        block[unwanted] = 0
        is_sound = bad_samples.detect(block)
        if is_sound is not None and recording.options.bad_samples == "refuse":
            raise bad_samples.refusal(block, span[0], recording.channels)
        sound = block if is_sound is None else np.ascontiguousarray(block[:, is_sound])
        if sound.size:
            extremes.add(sound.view(sound.real.dtype) if recording.table.is_complex else sound.real)
        parts = stretches.parts_of(edges, span[0], block.shape[1])
        if is_sound is None:
            return [(k, block[:, part]) for k, part in parts]
        return [(k, block[:, part][:, is_sound[part]]) for k, part in parts]

    spans = list(recording.spans())
    for (start, stop), parts in zip(spans, threads.ahead(sound_parts, spans), strict=True):
        for k, part in parts:
            x = torch.from_numpy(part).to(torch.complex128)
            products[k].addmm_(x, x.mH)
            sums[k] += x.sum(1)
            counts[k] += x.shape[1]
        progress(stop - start)
    return Survey(
        products.numpy(), sums.numpy(), counts, recording.snapshots - int(counts.sum()), extremes
    )


def survey_of(
    recording: Recording,
    read: Read,
    drop: Sequence[int],
    progress: Callable[[int], None] = lambda snapshots: None,
) -> Survey:
    """`read` gives its blocks, perhaps corrected. The channels to `drop` count as silent."""
    if recording.table.is_covariance:
        return _of_covariances(recording)
    if recording.snapshots < 2:
        raise ValueError(
            "one snapshot is too few to tell sources from noise; give a longer recording, or check "
            "which axis holds the sensors"
        )
    survey = _of_samples(recording, read, drop, progress)
    if survey.counts.sum() < 2:
        raise ValueError(
            f"only {survey.counts.sum()} of the {recording.snapshots} snapshots are finite on "
            "every channel; give a longer recording, or leave a broken channel out with "
            "drop=[...]"
        )
    if not np.isfinite(survey.products).all():
        raise ValueError("the samples are too large to square; check the datatype and byte order")
    return survey
