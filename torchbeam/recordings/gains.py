"""Gains from a file: a list of them, or a recording of one source in a known direction."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from torchbeam.formats.opening import open_file
from torchbeam.formats.options import ReadOptions
from torchbeam.recordings.survey import Survey

LISTS = (".npy", ".npz", ".mat", ".h5", ".csv", ".txt")
# The source must be this much stronger than whatever else is in the recording.
_DOMINANCE, _CLEAN = 4.0, 30.0
_ROUNDS = 30


def listed_gains(path: Path, sensors: int) -> np.ndarray | None:
    """The file's one vector of a gain for each sensor; None if it holds no such thing."""
    arrays = open_file(path, ReadOptions(), None)[1]
    vectors = [a for a in arrays if sensors in a.shape and math.prod(a.shape) == sensors]
    if len(vectors) != 1 or vectors[0].dtype.kind not in "iufcV":
        return None
    values = vectors[0].whole().reshape(-1)
    gains = values["real"] + 1j * values["imag"] if values.dtype.names else values.astype(complex)
    if not (np.isfinite(gains).all() and gains.all()):
        raise ValueError(
            "its gains must be finite, and none 0; leave a channel out with drop=[...]"
        )
    return gains.astype(complex)


def _signature(covariance: np.ndarray) -> np.ndarray:
    """v, for R = vvᴴ + noise that may differ from channel to channel."""
    size = np.sqrt(covariance.diagonal().real)
    correlation = covariance / np.outer(size, size)
    values = np.linalg.eigvalsh(correlation)
    if values[-1] < _DOMINANCE * values[-2]:
        raise ValueError("no single source stands out in it; record one strong source alone")
    if len(values) > 2 and values[-2] > max(3 * values[-3], values[-1] / _CLEAN**2):
        warnings.warn(
            "the calibration recording holds a second source, which may bend the gains",
            stacklevel=1,
        )
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(correlation)
        v = vectors[:, -1] * np.sqrt(values[-1])
        np.fill_diagonal(correlation, np.abs(v) ** 2)
    return v * size


def measured_gains(
    found: Survey, names: list[int], expected: np.ndarray, drop: Sequence[int], remove_dc: bool
) -> np.ndarray:
    """The gains that turn the recorded source into `expected`, of mean size 1."""
    if faulty := sorted(found.dropped.keys() - set(drop)):
        raise ValueError(
            f"its channels {faulty} cannot be calibrated; leave them out with drop={faulty}"
        )
    live = [k for k, name in enumerate(names) if name not in drop]
    covariance = found.centred if remove_dc else found.covariance
    ratios = expected[live] / _signature(covariance[np.ix_(live, live)])
    gains = np.ones(len(names), complex)
    gains[live] = ratios / np.abs(ratios).mean() * np.exp(-1j * np.angle(ratios[0]))
    return gains
