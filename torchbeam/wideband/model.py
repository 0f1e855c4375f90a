"""An array in its medium at a sample rate, and the STFT frame and the band that follow."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torchbeam.array import Array, aperture, direction, line_azimuth

_FRAME_SECONDS = 0.064  # long enough to hold a room's early echoes
_FEWEST_FRAME_SAMPLES = 64  # these two keep it sensible far below and above the rates of speech
_MOST_FRAME_SAMPLES = 4096
_COMPLEX_FRAME_SAMPLES = 256  # radio has no room to hold
# A delay is a turn of phase in each bin only if the frame is far longer than it.
_CROSSINGS_A_FRAME = 16
# In wavelengths: an array tells directions apart from this aperture on, and until its sensors are
# this far apart. A line has grating lobes sooner than a plane.
_LEAST_APERTURE = 0.15
_MOST_SPACING = 0.8
_MOST_SPACING_ON_A_LINE = 0.5
BELOW_NYQUIST = 0.45  # of the sample rate; above it converters cut off


class Look(NamedTuple):
    azimuth_deg: float
    elevation_deg: float = 0.0
    distance_m: float | None = None  # None for a plane wave


@dataclass(frozen=True)
class WidebandModel:
    array: Array  # in metres
    sample_rate: float  # in Hz
    speed: float  # in m/s
    centre_hz: float | None = None  # of complex samples
    band_hz: tuple[float, float] | None = None
    frame_factor: int = 1  # how many times longer than usual a frame is

    @cached_property
    def width_m(self) -> float:
        """Twice the distance from the centre to the farthest sensor."""
        return aperture(self.array)

    @property
    def crossing_samples(self) -> float:
        """How long a wave takes to cross the array, at most."""
        return self.width_m / self.speed * self.sample_rate

    @cached_property
    def distances_m(self) -> Tensor:
        """[m, m]."""
        return (self.array.positions[:, None] - self.array.positions).norm(dim=-1)

    @cached_property
    def spacing_m(self) -> float:
        """The median distance to a nearest neighbour."""
        apart = self.distances_m.masked_fill(self.distances_m == 0, math.inf)
        return float(apart.amin(-1).median())

    @cached_property
    def frame(self) -> int:
        """In samples: a power of two, or three times one."""
        if self.centre_hz is None:
            usual = max(_FRAME_SECONDS * self.sample_rate, _FEWEST_FRAME_SAMPLES)
            usual = min(usual, _MOST_FRAME_SAMPLES) * self.frame_factor
        else:
            usual = _COMPLEX_FRAME_SAMPLES
        wanted = max(usual, _CROSSINGS_A_FRAME * self.crossing_samples)
        power = 2 ** math.ceil(math.log2(wanted) - 1e-9)
        return 3 * power // 4 if 3 * power / 4 >= wanted - 1e-6 else power

    def frequencies(self, frame: int) -> Tensor:
        """Of each bin, in Hz on the air."""
        if self.centre_hz is None:
            return torch.fft.rfftfreq(frame, 1 / self.sample_rate, dtype=torch.float64)
        return self.centre_hz + torch.fft.fftfreq(frame, 1 / self.sample_rate, dtype=torch.float64)

    def offsets_hz(self, frame: int) -> Tensor:
        """Of each bin, in the samples."""
        return self.frequencies(frame) - (self.centre_hz or 0)

    @cached_property
    def band(self) -> tuple[float, float]:
        """Where the beamformer judges how clean the scene is. All frequencies are beamformed."""
        if self.band_hz:
            return self.band_hz
        if self.centre_hz is not None:
            return self.centre_hz - self.sample_rate / 2, self.centre_hz + self.sample_rate / 2
        most = _MOST_SPACING if line_azimuth(self.array) is None else _MOST_SPACING_ON_A_LINE
        high = min(BELOW_NYQUIST * self.sample_rate, most * self.speed / self.spacing_m)
        low = min(_LEAST_APERTURE * self.speed / self.width_m, high / 8)  # three octaves at least
        return low, high

    def in_band(self, frame: int) -> Tensor:
        """[bins]."""
        frequencies = self.frequencies(frame)
        return (frequencies >= self.band[0]) & (frequencies <= self.band[1])

    def diffuse_coherence(self) -> Tensor:
        """Γ = sin(kd)/kd, of sound from all around: [bins, m, m]."""
        cycles = self.frequencies(self.frame)[:, None, None] * self.distances_m / self.speed
        return torch.sinc(2 * cycles)

    def paths_m(self, look: Look) -> Tensor:
        """From a near source to each sensor."""
        source = (look.distance_m or 0) * direction(look.azimuth_deg, look.elevation_deg)
        return (source - self.array.positions).norm(dim=-1)

    def steering(self, look: Look) -> tuple[Tensor, int]:
        """What each sensor hears of a sound of 1 at the origin, [bins, m], and a lead in samples.

        An origin far from the sensors would shift the sound out of its frame. So the whole samples
        by which the array's centre leads it are left out, for the output to make up.
        """
        if look.distance_m is None:
            leads_m = self.array.positions @ direction(look.azimuth_deg, look.elevation_deg)
            sizes = torch.ones_like(leads_m)
        else:
            paths_m = self.paths_m(look)
            leads_m = look.distance_m - paths_m
            sizes = look.distance_m / paths_m
        whole_lead = round(float(leads_m.mean()) / self.speed * self.sample_rate)
        cycles = torch.outer(self.frequencies(self.frame), leads_m / self.speed)
        cycles -= (self.offsets_hz(self.frame) * whole_lead / self.sample_rate).unsqueeze(-1)
        return sizes * torch.exp(2j * math.pi * cycles), whole_lead
