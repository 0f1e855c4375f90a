"""Sources closer than a beamwidth: MUSIC (Schmidt, 1986) and ESPRIT (Roy and Kailath, 1989)."""

import math
from dataclasses import replace

import numpy as np
import torch

from torchbeam.array import Array, direction
from torchbeam.recordings.findings import Peak, Scan
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.narrowband import subspace
from torchbeam.recordings.narrowband.scan import maxima_of
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.shape import Shape
from torchbeam.settings import notices

_LEAST_RATIO = 1.3
# A peak that leaves this share of a wave in the noise subspace is no source.
_MOST_LEAK = 0.2


def _in_order(array: Array, key: str) -> np.ndarray:
    shape = Shape.of(array.positions.numpy())
    order = shape.coordinates[:, 0].argsort()
    gaps = np.diff(shape.coordinates[order, 0])
    if shape.rank > 1 or np.ptp(gaps) > 0.01 * gaps.mean():
        raise ValueError(
            f"{key} needs evenly spaced sensors on a line, with none dropped between them; use "
            "locate=music without smoothing"
        )
    return order


def _smoothed(array: Array, covariance: np.ndarray, parts: int) -> tuple[Array, np.ndarray]:
    """The mean over shifted subarrays, forward and backward, which tells a source from its echo."""
    order, length = _in_order(array, "smoothing"), array.sensors - parts + 1
    if length < 2:
        raise ValueError(f"smoothing must be below the {array.sensors} sensors; got {parts}")
    mean = np.mean([covariance[np.ix_(*[order[k : k + length]] * 2)] for k in range(parts)], 0)
    return Array(array.positions[order[:length]]), (mean + mean[::-1, ::-1].conj()) / 2


def _count(values: np.ndarray, snapshots: int | None, given: int | None) -> int:
    m = len(values)
    if given is not None and given >= m:
        raise ValueError(f"sources must be below the {m} sensors, less any smoothing; got {given}")
    if given is None and (snapshots or 0) < 2 * m:
        raise ValueError(
            f"counting the sources takes {2 * m} snapshots, and not just a covariance; give sources"
        )
    return given or int(subspace.count_sources(values[None], snapshots or 0, _LEAST_RATIO)[0])


def _esprit(array: Array, shape: Shape, signal: np.ndarray) -> np.ndarray:
    """By total least squares."""
    order, k = _in_order(array, "locate=esprit"), signal.shape[1]
    spacing = np.diff(shape.coordinates[order, 0]).mean()
    pair = np.hstack([signal[order[:-1]], signal[order[1:]]])
    null = np.linalg.eigh(pair.conj().T @ pair)[1][:, :k]
    turns = np.angle(np.linalg.eigvals(-null[:k] @ np.linalg.pinv(null[k:]))) / (2 * np.pi)
    return (turns / spacing).clip(-1, 1)[:, None]


def _music(array: Array, shape: Shape, vectors: np.ndarray, k: int) -> np.ndarray:
    # Capon's spectrum of a covariance with boundless sources is MUSIC's.
    levels = np.where(np.arange(array.sensors) < array.sensors - k, 1, 1e10)
    factor = torch.linalg.cholesky(torch.from_numpy((vectors * levels) @ vectors.conj().T))
    tops = maxima_of(array, factor, k)
    sensed = [top.numpy() @ shape.axes.T for top, power in tops if power > 1 / _MOST_LEAK]
    return np.reshape(sensed, (-1, shape.rank))


def resolve(found: Prepared, spectra: Scan, keys: Locating) -> Scan:
    array, covariance = found.array, found.covariance.numpy()
    if keys.smoothing > 1:
        array, covariance = _smoothed(array, covariance, keys.smoothing)
    shape, (values, vectors) = Shape.of(array.positions.numpy()), np.linalg.eigh(covariance)
    k, m = _count(values, found.survey.snapshots, keys.sources), array.sensors
    if keys.locate == "esprit":
        u = _esprit(array, shape, vectors[:, m - k :])
    else:
        u = _music(array, shape, vectors, k)
    leaks = (np.abs(subspace.steering(shape, u).conj() @ vectors[:, : m - k]) ** 2).sum(-1)
    if (fitting := int((leaks < _MOST_LEAK).sum())) < k:
        notices.warn(
            f"only {fitting} of the {k} sources stand out as plane waves. They may be too close or "
            "fewer, the channels may need gains, or there are echoes: on a line, try smoothing=3"
        )
    powers = subspace.powers_of(shape, u, covariance) * found.array.sensors / m if len(u) else []
    peaks = []
    for sensed, power in sorted(zip(u, powers, strict=True), key=lambda pair: -pair[1]):
        azimuth, elevation = shape.angles_deg(sensed)
        level, remark = 10 * math.log10(power), shape.mirror_note(sensed)
        peaks.append(Peak(found.angles.folded(azimuth), elevation, level, remark=remark))
    rows = [0.0] if spectra.elevations_deg is None else spectra.elevations_deg
    pointing = direction(*np.meshgrid(spectra.azimuths_deg, rows)).numpy() @ shape.axes.T
    signal = vectors[:, m - k :]
    inside = [
        (np.abs(subspace.steering(shape, row).conj() @ signal) ** 2).sum(-1) for row in pointing
    ]
    maps = spectra.maps | {"music_db": -10 * np.log10((1 - np.array(inside)).clip(1e-10))}
    return replace(spectra, peaks=peaks, maps=maps)
