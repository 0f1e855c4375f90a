"""Positions that do not fit the sound, as with a wrong unit. Only the user can repair those."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from torchbeam.recordings.faults import channel_order
from torchbeam.recordings.faults.hypothesis import GOOD_FIT, POOR_FIT, Hypothesis
from torchbeam.settings import notices
from torchbeam.settings.messages import key, takes
from torchbeam.settings.text import hertz_text

_NEAR_AXIS = 0.15  # |u|, and the share of the possible lags, for a sound that arrives all at once
_IMPOSSIBLE = 1.15  # |u| that no error of measuring explains
# In wavelengths between neighbours. Nobody builds a plane so sparse, or a line.
_SPARSE_PLANE = 0.7
_SPARSE_LINE = 5.0
_MOST_SENSORS_OF_NO_CAMERA = 8  # An acoustic camera is sparse, and does look along its axis.


class Sign(Enum):
    DELAYS_TOO_SHORT = auto()
    NO_USABLE_BIN = auto()
    NO_PLANE_WAVE = auto()


def _middle_hz(hypothesis: Hypothesis) -> float:
    """Half the sound's power lies below it."""
    power = hypothesis.points.power.sum(1).cumsum(0)
    return float(hypothesis.points.hertz[(power < power[-1] / 2).sum()])


def _has_short_delays(hypothesis: Hypothesis) -> bool:
    model = hypothesis.model
    spacing = model.spacing_m * _middle_hz(hypothesis) / model.speed
    may_be_sparse = (
        hypothesis.searched.axes.rank == 1 or len(hypothesis.kept) > _MOST_SENSORS_OF_NO_CAMERA
    )
    is_too_sparse = spacing > (_SPARSE_LINE if may_be_sparse else _SPARSE_PLANE)
    if model.centre_hz or not (is_too_sparse and hypothesis.repeats.is_directed):
        return False
    is_at_once = np.ptp(hypothesis.wavefront.lags) < _NEAR_AXIS * np.ptp(
        hypothesis.lags_a_direction
    )
    return bool(is_at_once and np.linalg.norm(hypothesis.slowness) < _NEAR_AXIS)


def detect(hypothesis: Hypothesis) -> Sign | None:
    if _has_short_delays(hypothesis):
        return Sign.DELAYS_TOO_SHORT
    if not len(hypothesis.searched.bins):
        return Sign.NO_USABLE_BIN
    if len(hypothesis.kept) == 2 and np.linalg.norm(hypothesis.slowness) <= _IMPOSSIBLE:
        return None  # Any lag that is not too long is some plane wave's.
    fits_poorly = hypothesis.repeats.is_directed and hypothesis.fit < POOR_FIT
    has_too_many = len(hypothesis.clustering.sources) > len(hypothesis.kept)
    if not (fits_poorly or has_too_many):
        return None
    is_near = not hypothesis.model.centre_hz and hypothesis.is_near
    return None if is_near else Sign.NO_PLANE_WAVE


def _fitting_scale(hypothesis: Hypothesis) -> float | None:
    """By which a larger array would fit."""
    factor = 0 if hypothesis.model.centre_hz else float(np.linalg.norm(hypothesis.slowness))
    fits = factor > _IMPOSSIBLE and replace(hypothesis, scale=factor).fit > GOOD_FIT
    return factor if fits else None


def tell(sign: Sign | None, hypothesis: Hypothesis, names: list[int]) -> None:
    array = f"an array {float(hypothesis.model.distances_m.max()):.3g} m across"
    speed = key("array.speed")
    where = "" if takes("array.preset") else "in a file for tb.load, "
    units = f"check {key('array.positions')}; {where}a unit goes into their header, as x (cm)"
    if sign is Sign.DELAYS_TOO_SHORT:
        notices.warn(
            f"the delays between the channels are far shorter than {array} implies, and it is too "
            f"wide for the band of the sound, near {hertz_text(_middle_hz(hypothesis))} Hz. "
            f"Unless the source is on its axis, {units}"
        )
    elif sign is Sign.NO_USABLE_BIN:
        notices.warn(
            f"{array} tells no directions at these frequencies; check band_hz and {speed}, and "
            f"{units}"
        )
    elif (order := channel_order.detect(hypothesis, fits_poorly=bool(sign))) is not None:
        channel_order.tell(order, names)
    elif sign:
        factor = _fitting_scale(hypothesis)
        larger = f"It would fit an array {factor:.2g} times as large. " if factor else ""
        channels = "the order of the channels, their timing"
        if takes("channels"):
            channels = "the order of the channels (channels=[...]), their timing (delays=[...])"
        notices.warn(
            "the sound fits no plane wave at these positions, so the peaks may be false. "
            f"{larger}Check {channels} and {speed}, and {units}"
        )
