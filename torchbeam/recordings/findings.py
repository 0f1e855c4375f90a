"""What the narrowband and the wideband steps both hand back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.doa.directions import Aliases
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.settings import notices
from torchbeam.wideband.model import Look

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
    range_m: float | None = None  # from the array's centre, where that can sense it
    is_echo: bool = False

    def remarking(self, remark: str) -> "Peak":
        return replace(self, remark=f"{remark}; {self.remark}" if self.remark else remark)

    @property
    def note(self) -> str:
        notes = []
        if self.alias_of is not None:
            notes.append(f"alias of peak {self.alias_of + 1}")
        if self.is_constant:
            notes.append("may be a DC offset")
        if self.remark:
            notes.append(self.remark)
        return ", ".join(notes)


def peak_at(u: np.ndarray, power_db: float, axes: PrincipalAxes, angles: Angles) -> Peak:
    azimuth_deg, elevation_deg = axes.angles_deg(u)
    return Peak(angles.folded(azimuth_deg), elevation_deg, power_db, remark=mirror_remark(u, axes))


def mirror_remark(u: np.ndarray, axes: PrincipalAxes) -> str:
    if not axes.is_upright:
        return ""
    azimuth_deg, elevation_deg = axes.mirror_angles_deg(u)
    return f"or its mirror image at {azimuth_deg:.0f}, elevation {elevation_deg:.0f}"


def with_aliases(peak: Peak, axes: PrincipalAxes, aliases: Aliases, angles: Angles) -> Peak:
    """For a method that lists each source once. Its note then names where else it may be."""
    others = aliases.others(axes.direction(peak.azimuth_deg, peak.elevation_deg))
    if not len(others):
        return peak
    azimuth_deg, elevation_deg = axes.angles_deg(others[0])
    place = angles.name(angles.folded(azimuth_deg), elevation_deg if axes.rank > 1 else None)
    remark = f"or its alias at {place}"
    if len(others) > 1:
        remark += f", or {len(others) - 1} more"
    return peak.remarking(remark)


def steering_of(array: Array, peaks: Sequence[Peak]) -> Tensor:
    """[peaks, m]."""
    return array.steering(
        [peak.azimuth_deg for peak in peaks], [peak.elevation_deg for peak in peaks]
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
        neighbour = (
            f"the nearest is at {self.place(nearest, angles)}" if nearest else "none stands out"
        )
        notices.warn(
            f"no source is near look={angles.shown(azimuth):g}, so the output may be only noise; "
            f"{neighbour}. {angles.convention}"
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

    @property
    def power_ratio(self) -> float:
        plain_power = self.overall(self.delay_and_sum_power)
        return self.overall(self.power) / plain_power if plain_power else np.nan


@dataclass(frozen=True)
class Beamformed:
    title: str
    look: Look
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
