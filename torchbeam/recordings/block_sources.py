"""Where a beam gets its blocks from: a `Prepared` file or array, or a `LiveSource`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.capture import BaseCapture
from torchbeam.recordings.faults import bad_samples
from torchbeam.wideband.model import WidebandModel


@dataclass(frozen=True)
class BlockSource(ABC):
    """All here is about the sensors that are kept. Blocks are [sensors, n], and real for sound."""

    capture: BaseCapture  # of a live source, that of its opening
    calibration: Calibration

    @abstractmethod
    def read(self, start: int, stop: int) -> Tensor:
        """As much of this stretch as the capture holds."""

    @abstractmethod
    def blocks(self, title: str, length: int | None = None) -> Iterator[Tensor]:
        """All the samples. A source that can choose gives blocks of this `length`."""

    @cached_property
    def array(self) -> Array:
        return Array(self.capture.array.positions[self.calibration.kept])

    @cached_property
    def angles(self) -> Angles:
        return self.capture.angles.after_dropping(self.array)

    @cached_property
    def wideband(self) -> WidebandModel:
        """With the band of the whole array."""
        assert self.capture.wideband
        return replace(self.capture.wideband, array=self.array, band_hz=self.capture.wideband.band)

    def calibrated(self, channels: np.ndarray) -> Tensor:
        """The last steps of every block: [channels, n] -> [sensors, n]."""
        block = self.calibration.samples(bad_samples.repair(self.calibration.of_kept(channels)))
        return torch.from_numpy(block.real if self.capture.is_sound else block)
