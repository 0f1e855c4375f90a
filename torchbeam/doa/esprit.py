"""ESPRIT, by total least squares: Roy and Kailath, IEEE Trans. ASSP 37(7), 1989.

On an evenly spaced line, the signal subspace of all sensors but the first is that of all but the
last, turned by each source's phase from one sensor to the next.
"""

import numpy as np


def esprit(signal_subspace: np.ndarray, spacing: float) -> np.ndarray:
    """The cosine of each source's angle with the line: [m, sources] -> [sources].

    The rows are in their order along the line, and `spacing` wavelengths apart.
    """
    sources = signal_subspace.shape[1]
    shifted_pair = np.hstack([signal_subspace[:-1], signal_subspace[1:]])
    null_space = np.linalg.eigh(shifted_pair.conj().T @ shifted_pair)[1][:, :sources]
    rotation = -null_space[:sources] @ np.linalg.pinv(null_space[sources:])
    turns = np.angle(np.linalg.eigvals(rotation)) / (2 * np.pi)
    return (turns / spacing).clip(-1, 1)
