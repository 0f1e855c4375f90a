"""A capture with its survey and its corrections, from which all else reads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from torchbeam import tensors
from torchbeam.doa.directions import Aliases
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.wideband.clusters import Clustering
from torchbeam.recordings.block_sources import BlockSource
from torchbeam.recordings.faults import identical_channels
from torchbeam.recordings.retiming import Retimed, Timing
from torchbeam.recordings.survey import Survey, survey_of
from torchbeam.runtime import threads


@dataclass(frozen=True)
class Prepared(BlockSource):
    retimed: Retimed
    survey: Survey  # of the retimed channels, before the calibration
    clipped: list[int]  # by name
    clustering: Clustering | None = None  # Wideband repairs need the sources, and so find them.

    def read(self, start: int, stop: int) -> Tensor:
        return self.calibrated(self.retimed.read(start, min(stop, self.capture.snapshots)))

    def blocks(self, title: str, length: int | None = None) -> Iterator[Tensor]:
        """The next is read on another core, while the caller has this one."""
        length = length or self.capture.recording.block_length
        starts = range(0, self.capture.snapshots, length)
        with self.capture.progress(title) as advance:
            for block in threads.ahead(lambda start: self.read(start, start + length), starts):
                yield block
                advance(block.shape[1])

    @cached_property
    def covariance(self) -> Tensor:
        return self.calibration.covariance(self.survey.covariance)

    @cached_property
    def axes(self) -> PrincipalAxes:
        return PrincipalAxes.of(self.array.positions.numpy())

    @cached_property
    def aliases(self) -> Aliases:
        return Aliases.none(self.axes.rank) if self.capture.wideband else Aliases.of(self.axes)

    @property
    def mean_power(self) -> float:
        return float(tensors.mean_diagonal(self.covariance))

    @property
    def identical(self) -> identical_channels.Groups:
        """By their places among the kept."""
        kept = self.calibration.kept
        return identical_channels.detect(self.survey.covariance[np.ix_(kept, kept)])

    def with_timing(self, timing: Timing) -> "Prepared":
        """A narrowband covariance changes with the timing, and is surveyed again."""
        retimed = replace(self.retimed, timing=timing)
        if self.capture.wideband:
            return replace(self, retimed=retimed)
        with self.capture.progress("Reading") as advance:
            survey = survey_of(retimed.recording, retimed.read, self.capture.keys.drop, advance)
        return replace(self, retimed=retimed, survey=survey)
