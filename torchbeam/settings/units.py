"""Decibels."""

import numpy as np
from numpy.typing import ArrayLike

FLOOR_DB = -100.0


def decibels(ratio: ArrayLike) -> np.ndarray:
    """10·log₁₀ of a power ratio, held at `FLOOR_DB` so that 0 stays a finite number."""
    return 10 * np.log10(np.maximum(ratio, 10 ** (FLOOR_DB / 10)))


def decibels_or_nan(power: ArrayLike) -> np.ndarray:
    """Silence leaves a gap. For powers in a recording's units, which no floor would suit."""
    return 10 * np.log10(np.where(np.asarray(power) > 0, power, np.nan))
