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
    """It prints as the command's text, and can be pickled."""

    warnings: list[str]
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
    """What `locate` gives: an entry for each source, the strongest first.

    Attributes:
        azimuth_deg: Anticlockwise from +x, whatever `angles` was.
        elevation_deg: 0 for a line, which senses one angle only.
        power_db: In the recording's units; if wideband, against the strongest source.
        notes: Such as "alias of peak 1".
        offset_hz: From the band's centre; None without `by_frequency`.
        bandwidth_hz: Taken 15 dB down; None likewise.
        warnings: All that bear on it, from loading on.
    """

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    power_db: np.ndarray
    notes: list[str]
    offset_hz: np.ndarray | None = None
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
    """What `track` gives: a row for each source, the strongest first.

    Attributes:
        snapshots: [steps]: the middle of each.
        azimuth_deg: [tracks, steps]; NaN where a source is absent.
        elevation_deg: Likewise.
        power_db: Likewise.
        warnings: All that bear on it, from loading on.
    """

    snapshots: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    power_db: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Listened(Result):
    """What `listen` gives.

    Attributes:
        output: [snapshots]; None if the input was a covariance.
        sample_rate: In Hz, if it is known.
        weights: [m], or [bins, m] if wideband: the last ones. A dropped channel has 0.
        warnings: All that bear on it, from loading on.
    """

    output: np.ndarray | None
    sample_rate: float | None
    weights: np.ndarray
