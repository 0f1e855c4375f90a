"""A wideband recording as it would be under one guess at what is wrong with its channels."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from torchbeam.doa.wideband import plane_wave_fit
from torchbeam.doa.wideband.clusters import Clustering, find_sources
from torchbeam.doa.wideband.points import Points
from torchbeam.doa.wideband.votes import SearchedPoints, searched_points
from torchbeam.wideband.model import WidebandModel

# Values of `fit`: a dry take's, a sound array's in most rooms, and one that is in doubt.
CLEAN_FIT = 0.9
GOOD_FIT = 0.7
POOR_FIT = 0.5
_CURVED = 0.3  # the share of a plane wave's misfit that a near source's wave may leave


@dataclass(frozen=True)
class Hypothesis:
    points: Points  # as recorded
    model: WidebandModel
    gains: np.ndarray  # 0 drops a channel
    delays: np.ndarray  # in samples
    dropped: dict[int, str] = field(default_factory=dict)  # by place, with the reason
    rivals: tuple[str, ...] = ()  # other faults that would explain the data as well
    scale: float = 1.0  # of the positions

    @classmethod
    def of_no_fault(cls, points: Points, model: WidebandModel) -> "Hypothesis":
        return cls(points, model, np.ones(model.array.sensors), np.zeros(model.array.sensors, int))

    def with_channels(
        self, factors: np.ndarray | float = 1, lags: np.ndarray | int = 0
    ) -> "Hypothesis":
        """Both are for the channels that are kept."""
        gains = self.gains.copy()
        gains[self.kept] *= factors
        delays = self.delays.copy()
        delays[self.kept] += lags
        return replace(self, gains=gains, delays=delays)

    def without(self, places: np.ndarray, reason: str) -> "Hypothesis":
        gains = self.gains.copy()
        gains[self.kept[places]] = 0
        dropped = self.dropped | dict.fromkeys(self.kept[places].tolist(), reason)
        return replace(self, gains=gains, dropped=dropped)

    def dropped_as(self, reason: str) -> list[int]:
        return sorted(place for place, own in self.dropped.items() if own == reason)

    @cached_property
    def kept(self) -> np.ndarray:
        return np.flatnonzero(self.gains)

    @cached_property
    def corrected(self) -> Points:
        return self.points.corrected(self.gains, self.delays)

    @cached_property
    def searched(self) -> SearchedPoints:
        positions_m = self.model.array.positions.numpy()[self.kept] * self.scale
        return searched_points(self.corrected, positions_m, self.model.speed)

    @cached_property
    def clustering(self) -> Clustering:
        return find_sources(self.searched)

    @cached_property
    def repeats(self) -> plane_wave_fit.Repeats:
        return plane_wave_fit.find_repeats(self.searched)

    @property
    def main_directions(self) -> np.ndarray:
        """Of few sources only, since many fit anything."""
        return self.clustering.directions(len(self.kept) // 2)

    @cached_property
    def fit(self) -> float:
        """From 0 to about 1: how well plane waves explain the sound."""
        return self.repeats.fit(self.searched, self.main_directions)

    @cached_property
    def wavefront(self) -> plane_wave_fit.Wavefront:
        return plane_wave_fit.measure_wavefront(self.corrected)

    @cached_property
    def lags_a_direction(self) -> np.ndarray:
        """[sensors, d]: a plane wave's lags in samples are this times its u."""
        return -self.searched.axes.coordinates / self.model.speed * self.model.sample_rate

    @property
    def slowness(self) -> np.ndarray:
        """The u that the wavefront implies. It is longer than 1 if that is impossible."""
        return np.linalg.pinv(self.lags_a_direction) @ self.wavefront.lags

    @property
    def is_near(self) -> bool:
        """Whether the wavefront is curved as that of a source close by."""
        lags = self.wavefront.lags
        paths = self.lags_a_direction
        squared_across = (paths**2).sum(1)
        if paths.shape[1] > 1:
            squared_across = squared_across - (paths @ self.slowness) ** 2
        flat_terms = np.column_stack([paths, np.ones(len(lags))])
        curved_terms = np.column_stack([flat_terms, squared_across])
        flat = np.linalg.lstsq(flat_terms, lags, rcond=None)[0]
        curved = np.linalg.lstsq(curved_terms, lags, rcond=None)[0]
        flat_misfit = np.linalg.norm(lags - flat_terms @ flat)
        curved_misfit = np.linalg.norm(lags - curved_terms @ curved)
        has_spare_sensors = len(lags) > len(curved) + 1
        return bool(has_spare_sensors and curved[-1] > 0 and curved_misfit < _CURVED * flat_misfit)
