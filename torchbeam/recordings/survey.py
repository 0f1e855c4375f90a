"""The first pass over a recording: the statistics from which its faults and sources are found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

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


@np.errstate(over="ignore", invalid="ignore")  # Such sums are refused afterwards.
def _of_samples(
    recording: Recording, read: Read, drop: Sequence[int], progress: Callable[[int], None]
) -> Survey:
    m = len(recording.channels)
    edges = _slice_edges(recording)
    products = np.zeros((len(edges) - 1, m, m), complex)
    sums = np.zeros((len(edges) - 1, m), complex)
    counts = np.zeros(len(edges) - 1, int)
    extremes = Extremes(m)
    unwanted = [recording.channels.index(name) for name in drop]

    def checked(span: tuple[int, int]) -> tuple[int, np.ndarray, np.ndarray | None]:
        block = read(*span)
        block[unwanted] = 0
        return span[0], block, bad_samples.detect(block)

    for start, block, is_sound in threads.ahead(checked, recording.spans()):
        progress(block.shape[1])
        own_edges = (edges - start).clip(0, block.shape[1])
        if is_sound is not None:
            if recording.options.bad_samples == "refuse":
                raise bad_samples.refusal(block, start, recording.channels)
            block = np.ascontiguousarray(block[:, is_sound])
            own_edges = np.append(0, is_sound.cumsum())[own_edges]
        if block.size:
            extremes.add(block.view(block.real.dtype) if recording.table.is_complex else block.real)
        for k, part in stretches.parts_of(own_edges, 0, block.shape[1]):
            own_products, own_sums = stretches.moments(block[:, part])
            products[k] += own_products
            sums[k] += own_sums
            counts[k] += part.stop - part.start
    return Survey(products, sums, counts, recording.snapshots - int(counts.sum()), extremes)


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
