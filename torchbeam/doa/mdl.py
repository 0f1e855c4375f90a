"""The number of sources, by minimum description length (MDL).

Wax and Kailath, IEEE Trans. ASSP 33(2), 1985. With k sources, the other m − k eigenvalues should be
equal. For n snapshots, and their arithmetic and geometric means A and G,

    MDL(k) = n·(m − k)·log(A/G) + k·(2m − k)·log(n)/2.
"""

import math

import numpy as np

_DEPTH = 1e-10  # of the largest eigenvalue: what lies below is rounding, and not noise


def count_sources(
    eigenvalues: np.ndarray, snapshots: float, least_ratio: float = 1.0, extra_nats: float = 0.0
) -> np.ndarray:
    """[covariances, m], rising -> [covariances].

    Real channels differ in their noise, which a long recording would count as sources. So a source
    must also be `least_ratio` times the noise. Each costs `extra_nats` more, which keeps false
    ones rare among many covariances.
    """
    m = eigenvalues.shape[1]
    eigenvalues = np.maximum(eigenvalues, _DEPTH * eigenvalues[:, -1:] + 1e-300)
    noise_dimensions = np.arange(1, m + 1)
    noise = eigenvalues.cumsum(1) / noise_dimensions
    misfit = noise_dimensions * np.log(noise) - np.log(eigenvalues).cumsum(1)
    sources = np.arange(m)
    penalty = sources * ((2 * m - sources) * math.log(snapshots) / 2 + extra_nats)
    length = snapshots * misfit[:, ::-1] + penalty
    is_too_weak = eigenvalues[:, 1:] < least_ratio * noise[:, :-1]
    length[:, 1:][is_too_weak[:, ::-1]] = np.inf
    return length.argmin(1)
