"""An array in its medium at a sample rate, and the frame and band that follow from those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchbeam.array import Array, aperture, direction, line_azimuth
from torchbeam.formats.recording import Recording
from torchbeam.recordings.keys import Loading
from torchbeam.settings import notices

# A frame should hold a room's early echoes, and be far longer than a wave takes to cross the array.
_FRAME_SECONDS, _FRAME_SAMPLES, _COMPLEX_FRAME, _TRANSITS = 0.064, (64, 4096), 256, 16
# The array tells directions apart from an aperture of this many wavelengths, and until its
# sensors are this many apart.
_LEAST_APERTURE, _MOST_SPACING, _MOST_SPACING_ON_A_LINE = 0.15, 0.8, 0.5
BELOW_NYQUIST = 0.45


@dataclass(frozen=True)
class Setting:
    array: Array  # in metres
    rate: float
    speed: float
    centre_hz: float | None = None  # of complex samples
    band_hz: tuple[float, float] | None = None
    stretch: int = 1  # how many times longer than usual a frame is

    @cached_property
    def frame(self) -> int:
        """In samples: a power of two, or three times one."""
        usual = min(max(_FRAME_SECONDS * self.rate, _FRAME_SAMPLES[0]), _FRAME_SAMPLES[1])
        usual *= self.stretch
        crossing = self.width / self.speed * self.rate
        wanted = max(usual if self.centre_hz is None else _COMPLEX_FRAME, _TRANSITS * crossing)
        power = 2 ** math.ceil(math.log2(wanted) - 1e-9)
        return 3 * power // 4 if 3 * power / 4 >= wanted - 1e-6 else power

    def require_a_frame(self, samples: int) -> None:
        if samples < self.frame:
            raise ValueError(
                f"{samples} samples are fewer than one frame, of {self.frame}; give a longer "
                "recording, and check that the positions are in metres"
            )

    def frequencies(self, frame: int) -> Tensor:
        """Of each bin, on the air."""
        if self.centre_hz is None:
            return torch.fft.rfftfreq(frame, 1 / self.rate, dtype=torch.float64)
        return self.centre_hz + torch.fft.fftfreq(frame, 1 / self.rate, dtype=torch.float64)

    @cached_property
    def distances(self) -> Tensor:
        return (self.array.positions[:, None] - self.array.positions).norm(dim=-1)

    @cached_property
    def spacing(self) -> float:
        return float(self.distances.masked_fill(self.distances == 0, math.inf).amin(-1).median())

    @cached_property
    def width(self) -> float:
        return aperture(self.array)

    @cached_property
    def band(self) -> tuple[float, float]:
        """Where the beamformer judges how clean the scene is. All frequencies are beamformed."""
        if self.band_hz:
            return self.band_hz
        if self.centre_hz is not None:
            return self.centre_hz - self.rate / 2, self.centre_hz + self.rate / 2
        most = _MOST_SPACING if line_azimuth(self.array) is None else _MOST_SPACING_ON_A_LINE
        high = min(BELOW_NYQUIST * self.rate, most * self.speed / self.spacing)
        return min(_LEAST_APERTURE * self.speed / self.width, high / 8), high

    def in_band(self, frame: int) -> Tensor:
        frequencies = self.frequencies(frame)
        inside = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        if not inside.any():
            raise ValueError(
                f"band_hz must hold some of the recording's {frequencies.min():g} to "
                f"{frequencies.max():g} Hz; got {self.band[0]:g} to {self.band[1]:g}"
            )
        return inside

    def steering(
        self, azimuth: float, elevation: float, distance: float | None
    ) -> tuple[Tensor, int]:
        """What each sensor hears of a sound of 1 at the origin, [bins, m], and a lead in samples.

        An origin far from the sensors would shift the sound out of its frame. So the whole samples
        by which the array's centre leads it are left out, for the output to make up.
        """
        pointing, positions = direction(azimuth, elevation), self.array.positions
        lead, size = positions @ pointing, torch.ones(len(positions), dtype=torch.float64)
        if distance is not None:
            paths = (distance * pointing - positions).norm(dim=-1)
            if paths.min() < 1e-3 * distance:
                raise ValueError("the distance puts the source on a sensor; check it")
            if (offset := float(positions.mean(0).norm())) > max(self.width, 0.2 * distance):
                notices.warn(
                    f"look_distance counts from the origin of the positions, which is "
                    f"{offset:.3g} m from the array's centre; if you mean it from the array, "
                    "subtract their mean"
                )
            lead, size = distance - paths, distance / paths
        shift, frequencies = (
            round(float(lead.mean()) / self.speed * self.rate),
            self.frequencies(self.frame),
        )
        cycles = torch.outer(frequencies, lead / self.speed)
        cycles -= ((frequencies - (self.centre_hz or 0)) * shift / self.rate).unsqueeze(-1)
        return size * torch.exp(2j * math.pi * cycles), shift


def setting_for(
    array: Array,
    rate: float,
    speed: float,
    centre_hz: float | None,
    band_hz: Sequence[float] | None,
) -> Setting:
    if not aperture(array):
        raise ValueError("the positions must hold at least two sensors in different places")
    setting = Setting(
        array, float(rate), float(speed), centre_hz, (band_hz[0], band_hz[1]) if band_hz else None
    )
    setting.in_band(setting.frame // 2)
    return setting


def setting_of(recording: Recording, keys: Loading) -> Setting:
    is_real, rate = not recording.table.is_complex, recording.facts.sample_rate
    if recording.table.is_covariance or keys.read.analytic:
        raise ValueError(
            "wideband=true takes samples as they are, not a covariance or read.analytic"
        )
    if not rate:
        raise ValueError("a wideband run needs the sample rate; give read.sample_rate")
    centre = None if is_real else keys.array.carrier_hz(recording)
    if not (is_real or centre):
        raise ValueError("complex wideband samples need their centre; give array.frequency_hz")
    if is_real and keys.array.frequency_hz:
        notices.warn("array.frequency_hz has no effect on real wideband samples")
    keys.warn_if_set(["conjugate"] * is_real, "on this wideband run")
    array, speed = keys.array.in_metres(recording), keys.array.wideband_speed(is_real)
    return setting_for(array, rate, speed, centre, keys.band_hz)
