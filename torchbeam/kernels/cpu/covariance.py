"""Σ xxᴴ and Σ x of few channels and many snapshots, in double precision.

torch's complex product is slow at that shape. With I and Q as rows of their own it is a real
symmetric one, which is half the work, on tiles that stay in the cache. Numba would save little
more, and takes a second to load.
"""

import numpy as np

MOST_CHANNELS = 16  # beyond it torch can make use of its threads
_TILE = 4096  # snapshots
_ROW_MULTIPLE = 4  # BLAS is faster on a few rows of zeros than on a remainder
_STAGGER = 8  # entries between rows, or all would fall on the same lines of the cache


def moments(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Complex [..., m, n] -> [..., m, m] and [..., m]."""
    *leading, m, n = x.shape
    height = -(-(2 * m + 1) // _ROW_MULTIPLE) * _ROW_MULTIPLE
    real = slice(m)
    imag = slice(m, 2 * m)
    rows = np.zeros((height, min(n, _TILE) + _STAGGER))
    rows[-1] = 1  # The products with it are the sums.
    gram = np.zeros((*leading, height, height))
    with np.errstate(all="ignore"):  # What is out of range shows in the result.
        for index in np.ndindex(*leading):
            for start in range(0, n, _TILE):
                part = x[index][:, start : start + _TILE]
                tile = rows[:, : part.shape[1]]
                tile[real] = part.real
                tile[imag] = part.imag
                gram[index] += tile @ tile.T
        in_phase = gram[..., real, real] + gram[..., imag, imag]
        quadrature = gram[..., imag, real] - gram[..., real, imag]
        return in_phase + 1j * quadrature, gram[..., real, -1] + 1j * gram[..., imag, -1]
