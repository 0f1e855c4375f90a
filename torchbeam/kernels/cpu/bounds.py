"""The three bounds, for one trial."""

import math
from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part

ALWAYS, FIXED, PARAMETER_DEPENDENT, RATE = range(4)


class Bound(NamedTuple):
    kind: int
    setting: float  # β, or the share
    head_start: float
    delta: np.ndarray
    gain: np.ndarray
    growth: np.ndarray
    heard: np.ndarray
    debt: np.ndarray


def arguments(bound: Any, state: dict[str, np.ndarray], unused: np.ndarray) -> Bound:
    kind, field = {
        "NoneType": (ALWAYS, ""),
        "FixedBound": (FIXED, ""),
        "ParameterDependentBound": (PARAMETER_DEPENDENT, "beta"),
        "RateBound": (RATE, "share"),
    }[type(bound).__name__]
    arrays = (state.get(name, unused) for name in Bound._fields[3:])
    return Bound(
        kind, float(getattr(bound, field, 0)), float(getattr(bound, "head_start", 0)), *arrays
    )


@part
def _select_by_rate(bound: Bound, trial: int, size: float) -> bool:
    if bound.heard[trial] < bound.head_start:
        bound.delta[trial], bound.growth[trial] = 0, 1
        bound.heard[trial] += size != 0
        return size != 0
    share, delta = bound.setting, bound.delta[trial]
    delta = size if delta == 0 else delta * bound.growth[trial]
    bound.delta[trial] = delta
    if size == 0:
        bound.growth[trial] = 1
        return False
    chosen = not size < delta
    overspent, limit = chosen - share, min(share, 1 - share)
    bound.debt[trial] += overspent
    bound.heard[trial] += 1
    repayment = min(max(bound.debt[trial] / 50, -limit), limit)
    gain = max(2 / (bound.heard[trial] - bound.head_start + 1), 0.05)
    bound.growth[trial] = math.exp(gain * (overspent + repayment))
    return chosen


@part
def select(bound: Bound, trial: int, size: float, weight_norm: float) -> bool:
    """Move the bound on by a snapshot with |y| = `size`, and say whether it updates."""
    if bound.kind == RATE:
        return _select_by_rate(bound, trial, size)
    if bound.kind == PARAMETER_DEPENDENT:
        beta, resting = bound.setting, bound.gain[trial] * weight_norm
        bound.delta[trial] = beta * bound.delta[trial] + (1 - beta) * resting
    return not size < bound.delta[trial]  # NaN counts as an update.
