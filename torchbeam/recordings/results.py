"""What `locate`, `track` and `listen` give."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.reporting import files
from torchbeam.reporting.recording_files import Report
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks, notices


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    warnings: list[str]  # all that bear on it, from loading on
    _report: Report

    @property
    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        return self._report.summary | {"warnings": self.warnings}

    def __repr__(self) -> str:
        warnings = (f"warning: {message}" for message in self.warnings)
        return "\n".join([*self._report.lines, *warnings])

    @isolated
    def plot(self, figure: str | None = None) -> Any:
        """Draw a figure with pyplot and return it: the main one, or any that `save` writes."""
        from torchbeam.reporting import style

        names = list(self._report.figures)
        checks.require("figure", figure, checks.one_of(*names) | checks.NOTHING)
        with style.in_pyplot():
            return self._report.figure(figure or names[-1 if self._report.outputs else 0])

    @isolated
    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write what the command writes, but for its config. Nothing is overwritten."""
        path = Path(folder).expanduser().absolute()
        with notices.gathered() as warnings, files.staged(path, "folder", [files.SUMMARY]) as stage:
            notices.note(self.warnings)
            self._report.write(stage, lambda: {"warnings": warnings})


@dataclass(frozen=True, repr=False, eq=False)
class Located(Result):
    """One entry for each source, the strongest first."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray  # 0 for a line, which senses one angle only
    power_db: np.ndarray  # in the recording's units; if wideband, against the strongest
    notes: list[str]  # such as "alias of peak 1"
    offset_hz: np.ndarray | None = None  # these two by frequency only; from the band's centre
    bandwidth_hz: np.ndarray | None = None

    @property
    def look_deg(self) -> np.ndarray:
        """The directions as `listen` takes them: azimuths, unless `angles` was "broadside"."""
        return np.array(self._report.summary.get("peaks_broadside_deg", self.azimuth_deg), float)

    @property
    def range_m(self) -> np.ndarray:
        """From the array's centre; NaN for a source that is too far away for it to sense that."""
        unknown = [None] * len(self.azimuth_deg)
        return np.array(self._report.summary.get("peaks_range_m", unknown), float)


@dataclass(frozen=True, repr=False, eq=False)
class Tracked(Result):
    snapshots: np.ndarray  # [steps]: their middles
    azimuth_deg: np.ndarray  # these are [tracks, steps], the strongest first; NaN where absent
    elevation_deg: np.ndarray
    power_db: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Listened(Result):
    output: np.ndarray | None  # [snapshots]; None if the input was a covariance
    sample_rate: float | None
    weights: np.ndarray  # [m] or [bins, m], the last ones; 0 for a dropped channel
