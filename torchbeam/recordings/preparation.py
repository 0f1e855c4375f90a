"""The first pass over a capture, which everything else shares: survey, gains and repairs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.gains import gains_of
from torchbeam.recordings.narrowband import levels
from torchbeam.recordings.survey import Survey, survey
from torchbeam.recordings.wideband import screening
from torchbeam.recordings.wideband.setting import Setting


@dataclass(frozen=True)
class Prepared:
    """All here is about the sensors that are kept, and their samples after the calibration."""

    capture: Capture
    survey: Survey
    calibration: Calibration

    @cached_property
    def array(self) -> Array:
        return Array(self.capture.array.positions[self.calibration.kept])

    @cached_property
    def angles(self) -> Angles:
        return self.capture.angles.after_dropping(self.array)

    @cached_property
    def setting(self) -> Setting:
        assert self.capture.setting
        return replace(self.capture.setting, array=self.array, band_hz=self.capture.setting.band)

    @cached_property
    def covariance(self) -> Tensor:
        found, is_centred = self.survey, self.capture.keys.remove_dc
        return self.calibration.covariance(found.centred if is_centred else found.covariance)

    def read(self, start: int, stop: int) -> Tensor:
        """[sensors, n]; real if the samples are sound."""
        recording, setting = self.capture.recording, self.capture.setting
        block = self.calibration.samples(recording.read(start, min(stop, recording.snapshots)))
        return torch.from_numpy(block.real if setting and not setting.centre_hz else block)

    def blocks(self, title: str, length: int) -> Iterator[Tensor]:
        with self.capture.progress(title) as advance:
            for start in range(0, self.capture.snapshots, length):
                yield (block := self.read(start, start + length))
                advance(block.shape[1])


def _prepare(capture: Capture) -> Prepared:
    keys, gains = capture.keys, gains_of(capture)
    with capture.progress("Reading") as advance:
        found = survey(capture.recording, keys.drop, advance)
    offsets, names = found.mean * keys.remove_dc, capture.recording.channels
    given = Prepared(
        capture, found, Calibration(names, gains, offsets, keys.conjugate, found.dropped)
    )
    if capture.setting:
        mended = screening.mended(given.calibration, given.read, capture.snapshots, given.setting)
    else:
        mended = levels.mended(given.calibration, found)
    return Prepared(capture, found, mended)


def prepared(capture: Capture) -> Prepared:
    return capture.once(_prepare)
