"""Forward-backward spatial smoothing, which lets MUSIC and ESPRIT tell a source from its echo.

Shan, Wax and Kailath, IEEE Trans. ASSP 33(4), 1985; Pillai and Kwon, the same, 37(1), 1989.
"""

import numpy as np


def smoothed(covariance: np.ndarray, subarrays: int) -> np.ndarray:
    """The mean over shifted subarrays of an evenly spaced line, whose sensors are in their order.

    [m, m] -> [length, length], where a subarray has length = m − subarrays + 1 sensors.
    """
    length = len(covariance) - subarrays + 1
    forward = np.mean([covariance[k : k + length, k : k + length] for k in range(subarrays)], 0)
    backward = forward[::-1, ::-1].conj()
    return (forward + backward) / 2
