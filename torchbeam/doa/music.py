"""MUSIC: sources lie where a steering vector has nothing in the noise subspace.

Schmidt, IEEE Trans. Antennas Propag. 34(3), 1986. `eigenvectors` [m, m] are those of the
covariance, as columns, with the weakest first.
"""

import numpy as np
import torch

from torchbeam.array import Array
from torchbeam.doa.directions import Aliases
from torchbeam.doa.peak_search import Grid, highest_maxima
from torchbeam.doa.principal_axes import PrincipalAxes

MOST_LEAK = 0.2  # of a wave's power in the noise subspace; one that leaves more is no source
_BOUNDLESS = 1e10  # times the noise: a source so strong that double precision just holds it


def noise_leak(
    axes: PrincipalAxes, eigenvectors: np.ndarray, sources: int, u: np.ndarray
) -> np.ndarray:
    """‖Eₙᴴa‖² for directions [..., d]. MUSIC's spectrum is its reciprocal."""
    # From the signal's side, which is the smaller for a large array.
    signal = eigenvectors[:, len(eigenvectors) - sources :]
    return 1 - (np.abs(axes.steering(u).conj() @ signal) ** 2).sum(-1)


def music_spectrum_db(
    axes: PrincipalAxes, eigenvectors: np.ndarray, sources: int, grid: Grid
) -> np.ndarray:
    """[elevations, azimuths]."""
    rows = grid.pointing().numpy() @ axes.basis.T
    leaks = np.array([noise_leak(axes, eigenvectors, sources, row) for row in rows])
    return -10 * np.log10(leaks.clip(1 / _BOUNDLESS))


def music(
    array: Array, eigenvectors: np.ndarray, sources: int, most_leak: float = MOST_LEAK
) -> np.ndarray:
    """The directions u of up to so many sources, [found, d], each at its innermost alias."""
    # Capon's spectrum of a covariance with boundless sources is MUSIC's.
    levels = np.where(np.arange(array.sensors) < array.sensors - sources, 1, _BOUNDLESS)
    factor = torch.linalg.cholesky(
        torch.from_numpy((eigenvectors * levels) @ eigenvectors.conj().T)
    )
    axes = PrincipalAxes.of(array.positions.numpy())
    found = [
        pointing.numpy() @ axes.basis.T
        for pointing, height in highest_maxima(array, factor, sources)
        if height > 1 / most_leak
    ]
    return Aliases.of(axes).nearest(np.reshape(found, (-1, axes.rank)), np.zeros(axes.rank))
