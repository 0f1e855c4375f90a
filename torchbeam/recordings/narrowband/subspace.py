"""Plane waves from the signal subspaces of many covariances at once: of bins, or of stretches.

Each wave is sought with those before it projected out (RAP-MUSIC: Mosher and Leahy, IEEE Trans.
Signal Process. 47(2), 1999), so no grid has to be fine enough to show two peaks.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from torchbeam.recordings.shape import Shape

_ZOOMS, _ENTRIES_AT_ONCE, _MOST_POINTS = 14, 1 << 21, 20_000
# A wave must lie this well in the signal subspace.
_LEAST_FIT = 0.7
# Rounding, and not noise, is what lies this far below the largest eigenvalue.
_DEPTH = 1e-10


class Arrivals(NamedTuple):
    """One entry for each wave."""

    place: np.ndarray  # which of the covariances it is in
    u: np.ndarray  # [waves, d], as in `Shape`
    power: np.ndarray


def count_sources(
    values: np.ndarray, snapshots: float, least_ratio: float, extra_nats: float = 0.0
) -> np.ndarray:
    """By minimum description length (Wax and Kailath, 1985), from eigenvalues [n, m], rising.

    Real channels differ in their noise, which a long recording would count as sources. So a
    source must also be `least_ratio` times the noise.
    """
    m = values.shape[1]
    values = np.maximum(values, _DEPTH * values[:, -1:] + 1e-300)
    sizes, k = np.arange(1, m + 1), np.arange(m)
    means = values.cumsum(1) / sizes
    misfit = (sizes * np.log(means) - np.log(values).cumsum(1))[:, ::-1]
    cost = snapshots * misfit + k * ((2 * m - k) * math.log(snapshots) / 2 + extra_nats)
    cost[:, 1:][(values[:, 1:] < least_ratio * means[:, :-1])[:, ::-1]] = np.inf
    return cost.argmin(1)


def steering(shape: Shape, u: np.ndarray) -> np.ndarray:
    """[..., d] -> [..., m]."""
    return np.exp(2j * np.pi * u @ shape.coordinates.T) / math.sqrt(len(shape.coordinates))


def likeness(shape: Shape, u: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs((steering(shape, u) * steering(shape, other).conj()).sum(-1)) ** 2


def _fit(waves: np.ndarray, sought: np.ndarray, known: np.ndarray) -> np.ndarray:
    inside, taken = ((np.abs(waves.conj() @ basis) ** 2).sum(-1) for basis in (sought, known))
    return inside / (1 + 1e-9 - taken)


def _best_wave(
    shape: Shape, sought: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    step = min(0.01 if shape.rank == 1 else 0.08, 0.03 / shape.radii[0])
    step = max(step, 2 / _MOST_POINTS if shape.rank == 1 else 3 / math.sqrt(_MOST_POINTS))
    grid, rows = shape.grid(step, 1.0), np.arange(len(sought))
    waves = steering(shape, grid)
    parts = np.array_split(rows, len(rows) * waves.size // _ENTRIES_AT_ONCE + 1)
    u = np.vstack([grid[_fit(waves, sought[p], known[p]).argmax(1)] for p in parts])
    stencil = np.array(list(itertools.product((0, -1, 1), repeat=shape.rank)))
    reach = step * (np.minimum(shape.radii[0] / shape.radii, 1 / (3 * step)))
    for zoom in range(_ZOOMS):
        tried = u[:, None] + stencil * reach * 0.6**zoom
        tried /= np.linalg.norm(tried, axis=-1, keepdims=True).clip(0 if shape.rank == 3 else 1)
        fits = _fit(steering(shape, tried), sought, known)
        u = tried[rows, fits.argmax(1)]
    return u, fits.max(1)


def powers_of(shape: Shape, u: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The least-squares powers of waves [..., k, d], less the noise."""
    k, m = u.shape[-2], covariances.shape[-1]
    noise = np.linalg.eigvalsh(covariances)[..., : m - k].mean(-1)[..., None, None]
    inverse = np.linalg.pinv(steering(shape, u).swapaxes(-1, -2), 1e-3)
    powers = ((inverse @ (covariances - noise * np.eye(m))) * inverse.conj()).sum(-1).real
    return np.maximum(powers, 1e-3 * np.abs(noise[..., 0]) + 1e-300)


def arrivals(shape: Shape, covariances: np.ndarray, counts: np.ndarray) -> Arrivals:
    found = [Arrivals(np.zeros(0, int), np.zeros((0, shape.rank)), np.zeros(0))]
    for k in np.unique(counts[counts > 0]).tolist():
        places = np.flatnonzero(counts == k)
        signal = np.linalg.eigh(covariances[places])[1][..., -k:]
        known, us, fits = signal[..., :0], [], []
        for done in range(k):
            rest = signal - known @ (known.conj().swapaxes(1, 2) @ signal)
            sought = np.linalg.svd(rest, full_matrices=False)[0][..., : k - done]
            u, fit = _best_wave(shape, sought, known)
            us.append(u)
            fits.append(fit)
            known = np.linalg.qr(steering(shape, np.stack(us, 1)).swapaxes(1, 2))[0]
        u, is_wave = np.stack(us, 1), np.stack(fits, 1) > _LEAST_FIT
        power = powers_of(shape, u, covariances[places])
        found.append(Arrivals(places[is_wave.nonzero()[0]], u[is_wave], power[is_wave]))
    return Arrivals(*map(np.concatenate, zip(*found, strict=True)))
