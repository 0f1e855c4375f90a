"""Turning the sensors' phases over time, so that a moving source seems to stand still."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam.array import Array, about_its_centre, direction, is_origin_outside
from torchbeam.wideband.model import Look, WidebandModel
from torchbeam.wideband.stft import StreamingStft


class Course(NamedTuple):
    """A source's direction at some snapshots. Between them it moves evenly."""

    snapshots: np.ndarray
    azimuth_deg: np.ndarray  # unwrapped
    elevation_deg: np.ndarray

    def at(self, snapshots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        azimuths = np.interp(snapshots, self.snapshots, self.azimuth_deg)
        elevations = np.interp(snapshots, self.snapshots, self.elevation_deg)
        return azimuths, elevations


def narrowband_turns(array: Array, look: Look, course: Course, snapshots: np.ndarray) -> Tensor:
    """The factors [m, snapshots] that move the source to `look`."""
    # About a distant origin, the least error in the course would turn the output's phase wildly.
    array = about_its_centre(array) if is_origin_outside(array) else array
    wanted = array.steering(look.azimuth_deg, look.elevation_deg)
    return (wanted / array.steering(*course.at(snapshots))).T


class TurnedStft(StreamingStft):
    """Frames in which the source stays at `look`. Each is turned as its middle needs."""

    def __init__(self, model: WidebandModel, look: Look, course: Course) -> None:
        super().__init__(model.frame)
        self._model = model
        self._wanted = direction(look.azimuth_deg, look.elevation_deg)
        self._course = course
        self._frames_done = 0

    def push(self, x: Tensor) -> Tensor | None:
        if (spectra := super().push(x)) is None:
            return None
        model = self._model
        ends = (self._frames_done + 1 + np.arange(spectra.shape[2])) * self.hop
        self._frames_done += len(ends)
        pointing = direction(*self._course.at(ends - self.frame / 2))
        lead_seconds = (self._wanted - pointing) @ model.array.positions.T / model.speed
        phases = 2 * math.pi * model.frequencies(self.frame)[:, None, None] * lead_seconds
        return spectra * torch.polar(torch.ones_like(phases), phases).to(spectra)
