"""Finding the jobs under a sweep's folders, and leaving out those that cannot be counted."""

from collections.abc import Sequence
from pathlib import Path

from torchbeam.reporting import files
from torchbeam.settings import notices
from torchbeam.studies import identity, pooling
from torchbeam.studies.launches import ERROR, job_problem, planned_jobs
from torchbeam.studies.run import Run
from torchbeam.studies.run_reading import read_last_point, with_curves


def _job_folders(roots: Sequence[Path]) -> dict[Path, str]:
    """Each with its swept overrides, where a launch has recorded them."""
    folders: dict[Path, str] = {}
    for root in roots:
        if not root.is_dir():
            raise ValueError(f"{root} is not a folder; give the folder that a sweep printed")
        for name in (files.SUMMARY, ERROR):
            found = (path.parent for path in sorted(root.rglob(name)))
            folders |= {folder: "" for folder in found if not folder.name.startswith(".partial")}
        folders |= planned_jobs(root)
    return folders


def _read_runs(folders: dict[Path, str], is_whole: bool, problems: list[str]) -> dict[Path, Run]:
    runs = {}
    for folder, overrides in folders.items():
        try:
            if problem := job_problem(folder):
                raise ValueError(problem)
            runs[folder], summary = read_last_point(folder)
        except ValueError as error:
            problems.append(f"{folder.name}{overrides and f' ({overrides})'}: {error}")
            continue
        try:
            runs[folder] = with_curves(runs[folder], folder, summary, is_whole)
        except ValueError as error:
            if len(folders) == 1:
                raise
            notices.warn_as_written(f"{error}. Its last snapshot still counts")
    return runs


def _without_unlike(runs: dict[Path, Run], problems: list[str]) -> dict[Path, Run]:
    """Of jobs that met two versions of a class or a file, the latest version stays."""
    latest_first = sorted(runs, key=lambda folder: -(folder / files.SUMMARY).stat().st_mtime_ns)
    accepted: identity.Fingerprints = {}
    sources: dict[str, Path] = {}
    kept = dict(runs)
    for folder in latest_first:
        own = runs[folder].record.fingerprints
        if changed := identity.differences(own, accepted):
            name = changed[0]
            problems.append(f"{folder}: {name} has changed between it and {sources[name]}")
            del kept[folder]
            continue
        for name, mark in own.items():
            if len(mark) > len(accepted.get(name, "")):
                accepted[name] = mark
                sources[name] = folder
    return kept


def read_runs(roots: Sequence[Path], is_whole: bool = True) -> tuple[list[Run], list[str]]:
    """And a line for each job that is left out."""
    problems: list[str] = []
    runs = _without_unlike(_read_runs(_job_folders(roots), is_whole, problems), problems)
    if not runs:
        reasons = "".join(f"\n  {problem}" for problem in problems)
        raise ValueError(
            f"no finished simulation under {', '.join(map(str, roots))}; give the folder of a "
            f"sweep made with torchbeam -m{reasons}"
        )
    folders = list(runs)
    for repeat, first in pooling.repeats(list(runs.values())).items():
        problems.append(f"{folders[repeat].name}: repeats the trials of {folders[first].name}")
        del runs[folders[repeat]]
    return list(runs.values()), problems
