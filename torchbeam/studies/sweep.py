"""A sweep's result: its runs, and all that can be made of them."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from torchbeam.reporting import files
from torchbeam.reporting.tables import data_frame
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import notices
from torchbeam.studies import identity, launches, pooling
from torchbeam.studies.report_options import ReportOptions
from torchbeam.studies.run import Run
from torchbeam.studies.sweep_reading import read_runs


def _is_saved(run: Run, folder: Path) -> bool:
    """Whether the folder has this very result already."""
    if not (summary := identity.finished_summary(folder)):
        return False
    for label, curves in run.beamformers.items():
        stored = summary["beamformers"][str(label)]["final_sinr_db"]
        if not math.isclose(stored, curves.sinr_db[-1], abs_tol=1e-3):
            raise ValueError(f"{folder} holds another result of this job; save to a new folder")
    return True


@dataclass(frozen=True, repr=False)
class Sweep:
    """What `sweep` and `load_sweep` give. It prints each method's best setting, with its lead.

    Runs that differ only in their seeds are pooled.

    Attributes:
        runs: The result of each job, with its `config`.
        left_out: A line for each job that failed, is missing, or cannot be counted.
    """

    runs: list[Run]
    left_out: list[str]

    @cached_property
    def _pooled(self) -> pooling.Pooled:
        return pooling.pool(self.runs)

    @property
    def keys(self) -> list[str]:
        """The keys that were swept."""
        return self._pooled.keys

    def _baseline(self, given: str | None) -> str | None:
        """Unless one is given, the one that all the runs name."""
        named = {run.config.get("baseline") for run in self.runs}
        found = named.pop() if given is None and len(named) == 1 else given
        return None if found is None else str(found)

    def __repr__(self) -> str:
        from torchbeam.studies.verdict import verdict_of

        return verdict_of(self._pooled, self._pooled, self._baseline(None)).text()

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns of sweep.csv. It needs the pandas extra."""
        baseline = self._baseline(None)
        baselines = [point for point in self._pooled.points if point.label == baseline]
        return data_frame(self._pooled.table(baselines))

    def plot(self, ax: Any = None) -> Any:
        """Draw the final SINR against the first swept key on matplotlib axes, and return them.

        The axes are pyplot's by default. Each setting of any further keys has its own line.
        """
        from torchbeam.studies.sweep_figures import plot_on

        if not self.keys:
            raise ValueError("nothing but seeds was swept; plot one of its runs instead")
        return plot_on(ax, self._pooled)

    @isolated
    def save(self, folder: str | os.PathLike[str], figure: Mapping[str, Any] | None = None) -> None:
        """Write what `torchbeam -m` writes: a folder for each job. Nothing is overwritten.

        `figure` is as for a run; {"formats": []} leaves the figures to a report.
        """
        root = Path(folder).expanduser().absolute()
        fingerprints = {k: v for run in self.runs for k, v in run.record.fingerprints.items()}
        identity.require_unchanged_in(root, fingerprints, "save to a new folder")
        shared = set.intersection(*(set(run.record.overrides) for run in self.runs))
        jobs = {}
        unsaved = {}
        for run in self.runs:
            swept = [override for override in run.record.overrides if override not in shared]
            job = identity.job_folder(root, swept, run.record.asked_config)
            jobs[job.name] = " ".join(swept)
            if not _is_saved(run, job):
                unsaved[job] = run
        for job, run in unsaved.items():
            run.save(job, figure)
        launches.record_launch(root, jobs, "folder")

    @isolated
    def report(
        self,
        folder: str | os.PathLike[str],
        *,
        baseline: str | None = None,
        only: Sequence[str] | None = None,
        legends: Mapping[str, str] | None = None,
        curves_by: str | None = None,
        mat: bool = False,
        figure: Mapping[str, Any] | None = None,
    ) -> str:
        """Write what `torchbeam-report` writes, and return its table of the best settings.

        Leads are over `baseline`, or else over the best of the others. `only` picks the curves and
        their order, and `legends` renames them by label. `curves_by` draws SINR against snapshots,
        with a curve for each value of that swept key. `mat` writes the curves for MATLAB too.
        """
        options = ReportOptions(baseline, only, legends or {}, curves_by, mat)
        path = Path(folder).expanduser().absolute()
        return self._write_report(path, "folder", options, figure or {})

    def _write_report(self, folder: Path, key: str, options: ReportOptions, figure: Any) -> str:
        """`key` is the one that named the folder."""
        from torchbeam.studies.report import Report

        options = replace(options, baseline=self._baseline(options.baseline))
        report = Report(self.runs, self._pooled, self.left_out, options, figure)
        with files.staged(folder, key, ["sweep.csv"]) as stage:
            report.write(stage)
        return report.text()


def announced(runs: list[Run], left_out: list[str]) -> Sweep:
    for problem in left_out:
        notices.warn_as_written(f"left out {problem}")
    return Sweep(runs, left_out)


def read_sweep(roots: Sequence[Path], is_whole: bool = True) -> Sweep:
    return announced(*read_runs(roots, is_whole))
