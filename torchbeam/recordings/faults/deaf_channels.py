"""Channels that hold only their own noise, as with a loose cable. They are dropped."""

import numpy as np

from torchbeam import tensors
from torchbeam.doa.wideband.plane_wave_fit import coherence
from torchbeam.recordings.faults.hypothesis import Hypothesis
from torchbeam.recordings.faults.telling import tell_of_repair
from torchbeam.settings import notices

REASON = "only noise"
_LEAST_SENSORS = 3  # of two, either could be the deaf one
# In ratios of shared to private power. A deaf channel has this share of the typical ratio, which
# counts up to the second. The typical must be so far above chance, and at least the last.
_DEAF = 0.01
_MOST_TYPICAL = 100
_ABOVE_CHANCE = 6
_LEAST_TYPICAL = 0.1
# In wideband coherence: a deaf channel has this share of the median, which must reach the second.
_DEAF_COHERENCE = 0.1
_HEARING_COHERENCE = 0.3
_LEAST_POINTS = 16  # in a bin


def private_power(covariance: np.ndarray) -> np.ndarray:
    """The part of each channel that the others cannot predict: about its own noise."""
    size = np.sqrt(covariance.diagonal().real)
    correlation = covariance / np.outer(size, size)
    guard = 1e-9 + max(0.0, -2 * np.linalg.eigvalsh(correlation)[0])
    return size**2 / np.linalg.inv(correlation + guard * np.eye(len(size))).diagonal().real


def detect(covariance: np.ndarray, snapshots: int | None) -> list[int]:
    """Those that share nothing with the others, though the others share much."""
    m = len(covariance)
    if m < _LEAST_SENSORS or (snapshots and snapshots < 4 * m):
        return []
    shared = covariance.diagonal().real / private_power(covariance) - 1
    # Predicting noise from m others explains m snapshots' worth of it; this is five sigmas more.
    chance = (m + 5 * m**0.5) / (snapshots - m) if snapshots else 0.0
    typical = np.sort(shared)[-2 if m < 5 else -(m // 3 + 1)]  # Two thirds may be deaf.
    if typical < max(_ABOVE_CHANCE * chance, _LEAST_TYPICAL if snapshots else 1.0):
        return []
    return np.flatnonzero(shared < max(chance, _DEAF * min(typical, _MOST_TYPICAL))).tolist()


def tell(names: list[int]) -> None:
    if names:
        notices.warn(
            f"channels {names} hold only noise, and nothing that the others hear, so they are "
            "dropped with their positions; check their cables"
        )


def detect_wideband(hypothesis: Hypothesis) -> np.ndarray:
    _, count, m = hypothesis.corrected.x.shape
    if m < _LEAST_SENSORS or count < _LEAST_POINTS:
        return np.zeros(0, int)
    shared = coherence(hypothesis.corrected.x)
    weights = shared.sort(1).values[:, m // 2].square()  # Bins count as far as most channels agree.
    heard = (weights @ shared * tensors.reciprocal(weights.sum())).numpy()
    typical = np.median(heard)
    return np.flatnonzero((heard < _DEAF_COHERENCE * typical) & (typical >= _HEARING_COHERENCE))


def repair_wideband(hypothesis: Hypothesis, places: np.ndarray) -> Hypothesis:
    """Only if the others then show a source."""
    if not len(places):
        return hypothesis
    rest = hypothesis.without(places, REASON)
    return rest if rest.clustering.sources else hypothesis


def tell_wideband(hypothesis: Hypothesis, names: list[int]) -> None:
    for place in hypothesis.dropped_as(REASON):
        tell_of_repair(f"channel {names[place]} is only noise, so it is dropped")
