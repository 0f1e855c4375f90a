"""Channels that are zero or constant. They are always dropped, since nothing works with them."""

from collections.abc import Sequence

import numpy as np

from torchbeam.recordings.survey import Survey
from torchbeam.settings import notices

_ROUNDING = 1e-12  # of a channel's power: a variance below it is that of a constant
_DEAD = 1e-6  # of the median variance: such a channel is dead, even if its last bit flickers


def detect(survey: Survey) -> np.ndarray:
    """[channels]."""
    power = survey.covariance.diagonal().real
    variance = power - np.abs(survey.mean) ** 2
    varies = variance > _ROUNDING * power
    if survey.extremes:
        varies &= ~survey.extremes.is_constant
    if not varies.any():
        raise ValueError(
            "the recording is silent: every channel is dead (zero or constant); check it"
        )
    return ~varies | (variance < _DEAD * np.median(variance[varies]))


def repair(is_dead: np.ndarray, names: list[int], drop: Sequence[int]) -> dict[int, str]:
    """The channels to leave out, by name and with the reason, beside those that the user drops."""
    dropped = dict.fromkeys(drop, "on request")
    for place in np.flatnonzero(is_dead):
        dropped.setdefault(names[place], "dead")
    if len(set(names) - set(dropped)) < 2:
        raise ValueError(
            f"fewer than two channels are left to beamform: {sorted(dropped)} are dead (zero or "
            "constant) or dropped; check the recording and its datatype"
        )
    return dropped


def tell(dropped: dict[int, str]) -> None:
    if dead := [name for name, reason in dropped.items() if reason == "dead"]:
        which = f"channel {dead[0]}" if len(dead) == 1 else f"each of {len(dead)} channels"
        notices.warn(
            f"{which} is dead (zero or constant); channels {dead} are dropped, with their positions"
        )
