"""What the passes over a narrowband recording have found."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.formats.recording import Recording
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.narrowband.processing import Trace
from torchbeam.recordings.narrowband.verdict import Verdict
from torchbeam.recordings.survey import Survey


@dataclass(frozen=True)
class Prepared:
    """A recording after its first pass."""

    recording: Recording
    survey: Survey
    calibration: Calibration
    array: Array  # of the sensors that are kept
    angles: Angles
    covariance: Tensor  # after the calibration
    in_files_frame: bool  # the recording gave the positions


@dataclass(frozen=True)
class Beamformed:
    title: str
    look: tuple[float, float]
    weights: np.ndarray
    quiescent: np.ndarray
    power_ratio: float  # the output's power over delay-and-sum's
    trace: Trace | None  # None for a covariance
    device: str
    backend: str
    verdict: Verdict
    gains: np.ndarray | None  # that would undo the sensor errors which the beamformer has found

    @property
    def update_rate(self) -> float | None:
        return self.trace.overall(self.trace.update_rate) if self.trace else None
