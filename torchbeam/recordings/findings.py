"""What the narrowband and the wideband steps both hand back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from torchbeam.angles import Angles
from torchbeam.settings import notices

Verdict = Literal["kept", "cancelled", "no source", "unknown"]


@dataclass(frozen=True)
class Peak:
    azimuth_deg: float
    elevation_deg: float
    power_db: float
    alias_of: int | None = None  # the place in the list of a peak that the array hears alike
    is_constant: bool = False  # it is at 0 Hz, and so may be a DC offset
    remark: str = ""
    band_hz: tuple[float, float] | None = None  # an emitter's offset and width

    @property
    def note(self) -> str:
        alias = [] if self.alias_of is None else [f"alias of peak {self.alias_of + 1}"]
        return ", ".join(
            alias + ["may be a DC offset"] * self.is_constant + [self.remark] * bool(self.remark)
        )


class Tracks(NamedTuple):
    snapshots: np.ndarray  # [steps]: their middles
    azimuth_deg: np.ndarray  # these are [tracks, steps], and NaN where a source is absent
    elevation_deg: np.ndarray
    power_db: np.ndarray


@dataclass(frozen=True)
class Scan:
    azimuths_deg: np.ndarray
    elevations_deg: np.ndarray | None  # None for a line, which senses one angle only
    maps: dict[str, np.ndarray]  # each [elevations, azimuths], under its name in spectrum.npz
    peaks: list[Peak]  # the strongest first
    coarseness: float = 0.0  # the grid's step, in beamwidths
    unlisted: Sequence[Peak] = ()  # on a plane's axis
    band_hz: tuple[float, float] | None = None  # that a wideband search covered
    arrivals: np.ndarray | None = None  # by frequency, [3, waves]: offsets, azimuths and dB
    tracks: Tracks | None = None

    def place(self, peak: Peak, angles: Angles) -> str:
        has_elevation = self.elevations_deg is not None
        return angles.name(peak.azimuth_deg, peak.elevation_deg if has_elevation else None)

    def warn_of_no_source(self, azimuth: float, nearest: Peak | None, angles: Angles) -> Verdict:
        found = f"the nearest is at {self.place(nearest, angles)}" if nearest else "none stands out"
        notices.warn(
            f"no source is near look={angles.shown(azimuth):g}, so the output may be only noise; "
            f"{found}. {angles.convention}"
        )
        return "no source"


@dataclass(frozen=True)
class Trace:
    """Means over equal stretches of the recording."""

    ends: np.ndarray  # the number of snapshots done at the end of each
    power: np.ndarray
    delay_and_sum_power: np.ndarray
    update_rate: np.ndarray

    def overall(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=np.diff(self.ends, prepend=0)))


@dataclass(frozen=True)
class Beamformed:
    title: str
    look: tuple[float, float]
    weights: np.ndarray  # [sensors], or [bins, sensors]
    update_rate: float | None  # None for a covariance
    device: str
    backend: str
    verdict: Verdict
    # The rest is known only of a narrowband beam.
    quiescent: np.ndarray | None = None
    power_ratio: float = np.nan  # the output's power over delay-and-sum's
    trace: Trace | None = None
    gains: np.ndarray | None = None  # that would undo the sensor errors which the beamformer found
