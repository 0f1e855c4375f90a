"""The checks that follow every survey, with or without repairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchbeam.formats.recording import Recording
from torchbeam.recordings.faults import bad_samples, byte_order, clipping, dead_channels
from torchbeam.recordings.survey import Survey


class Inspection(NamedTuple):
    dropped: dict[int, str]  # by the file's channel numbers, with the reason
    clipped: list[int]


def inspect(recording: Recording, survey: Survey, drop: Sequence[int]) -> Inspection:
    names = recording.channels
    dropped = dead_channels.repair(dead_channels.detect(survey), names, drop)
    dead_channels.tell(dropped)
    if not (survey.extremes and survey.snapshots):
        return Inspection(dropped, [])
    is_clipped = clipping.detect(survey.extremes, recording.table, survey.snapshots)
    is_clipped |= np.isin(names, recording.facts.overdriven)
    clipped = [names[k] for k in np.flatnonzero(is_clipped) if names[k] not in dropped]
    other_datatype = byte_order.detect(recording)
    byte_order.tell(other_datatype)
    if other_datatype:  # Swapped bytes fill the whole range, whatever the gain.
        clipped = []
    clipping.tell(clipped)
    bad_samples.tell(survey.skipped)
    return Inspection(dropped, clipped)
