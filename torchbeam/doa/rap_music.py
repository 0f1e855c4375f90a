"""RAP-MUSIC, on many covariances at once: those of a band's bins, or of stretches of time.

Mosher and Leahy, IEEE Trans. Signal Process. 47(2), 1999. Each wave is sought with those before it
projected out, so no grid has to be fine enough to show two peaks.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from torchbeam.doa.principal_axes import PrincipalAxes

_LEAST_FIT = 0.7  # the share of a wave that must lie in the signal subspace
# The grid's step in u: on a line, on any other array, and times the rms radius in wavelengths.
_LINE_STEP = 0.01
_SKY_STEP = 0.08
_STEP_AT_UNIT_RADIUS = 0.03
_MOST_GRID_POINTS = 20_000
# Each zoom narrows by this factor: in all to a thousandth of a step.
_ZOOMS = 14
_NARROWING = 0.6
_ENTRIES_AT_ONCE = 1 << 21  # 32 MB


class Arrivals(NamedTuple):
    """One entry for each wave."""

    found_in: np.ndarray  # the number of its covariance
    u: np.ndarray  # [waves, d]
    power: np.ndarray


def _power_within(waves: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return (np.abs(waves.conj() @ basis) ** 2).sum(-1)


def _fit(waves: np.ndarray, sought: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Of what the `known` waves leave of each, the share that lies in the `sought` subspace."""
    return _power_within(waves, sought) / (1 + 1e-9 - _power_within(waves, known))


def _grid_step(axes: PrincipalAxes) -> float:
    wanted = _STEP_AT_UNIT_RADIUS / axes.radii[0]
    if axes.rank == 1:
        return max(min(_LINE_STEP, wanted), 2 / _MOST_GRID_POINTS)
    return max(min(_SKY_STEP, wanted), 3 / math.sqrt(_MOST_GRID_POINTS))


def _best_wave(
    axes: PrincipalAxes, sought: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each covariance, the direction of the best fit, and that fit."""
    step = _grid_step(axes)
    grid = axes.grid(step, 1.0)
    waves = axes.steering(grid)
    rows = np.arange(len(sought))
    parts = np.array_split(rows, len(rows) * waves.size // _ENTRIES_AT_ONCE + 1)
    u = np.vstack([grid[_fit(waves, sought[part], known[part]).argmax(1)] for part in parts])

    stencil = np.array(list(itertools.product((0, -1, 1), repeat=axes.rank)))
    reach = step * np.minimum(axes.radii[0] / axes.radii, 1 / (3 * step))
    for zoom in range(_ZOOMS):
        tried = u[:, None] + stencil * reach * _NARROWING**zoom
        # A body senses whole unit vectors, and any other array at most that.
        tried /= np.linalg.norm(tried, axis=-1, keepdims=True).clip(0 if axes.rank == 3 else 1)
        fits = _fit(axes.steering(tried), sought, known)
        u = tried[rows, fits.argmax(1)]
    return u, fits.max(1)


def source_powers(axes: PrincipalAxes, u: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The least-squares powers of waves [..., sources, d], less the noise, and above 0."""
    sources = u.shape[-2]
    m = covariances.shape[-1]
    noise = np.linalg.eigvalsh(covariances)[..., : m - sources].mean(-1)[..., None, None]
    unmixing = np.linalg.pinv(axes.steering(u).swapaxes(-1, -2), 1e-3)
    powers = ((unmixing @ (covariances - noise * np.eye(m))) * unmixing.conj()).sum(-1).real
    return np.maximum(powers, 1e-3 * np.abs(noise[..., 0]) + 1e-300)


def _directions(axes: PrincipalAxes, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Signal subspaces [n, m, sources] -> u [n, sources, d], and the fits [n, sources]."""
    known = signal[..., :0]
    directions = []
    fits = []
    for left in range(signal.shape[-1], 0, -1):
        unexplained = signal - known @ (known.conj().swapaxes(1, 2) @ signal)
        sought = np.linalg.svd(unexplained, full_matrices=False)[0][..., :left]
        u, fit = _best_wave(axes, sought, known)
        directions.append(u)
        fits.append(fit)
        known = np.linalg.qr(axes.steering(np.stack(directions, 1)).swapaxes(1, 2))[0]
    return np.stack(directions, 1), np.stack(fits, 1)


def rap_music(axes: PrincipalAxes, covariances: np.ndarray, counts: np.ndarray) -> Arrivals:
    """The plane waves in covariances [n, m, m], each of which has so many sources."""
    found = [Arrivals(np.zeros(0, int), np.zeros((0, axes.rank)), np.zeros(0))]
    for sources in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == sources)
        u, fits = _directions(axes, np.linalg.eigh(covariances[alike])[1][..., -sources:])
        powers = source_powers(axes, u, covariances[alike])
        is_wave = fits > _LEAST_FIT
        found.append(Arrivals(alike[is_wave.nonzero()[0]], u[is_wave], powers[is_wave]))
    return Arrivals(*map(np.concatenate, zip(*found, strict=True)))
