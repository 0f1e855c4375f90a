"""Reading a sweep back: which jobs there are, what was swept, and the pooled results."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.reporting import files
from torchbeam.settings import added_keys
from torchbeam.settings.text import decode_text
from torchbeam.simulation.statistics import BitErrors, Moments
from torchbeam.studies.launches import ERROR, job_problem, planned_jobs

# Jobs that differ only in these are draws of the same study.
_POOLED_OVER = ("seed", "device", "backend", "masking", "memory_gb")


@dataclass(frozen=True)
class Point:
    """One beamformer at one setting of the swept keys."""

    setting: tuple[Any, ...]
    label: str
    legend: str
    seeds: int
    sinr: Moments
    rate: Moments
    optimum_db: float
    diverged_trials: int
    bit_errors: BitErrors | None


@dataclass(frozen=True)
class Sweep:
    keys: list[str]
    points: list[Point]
    problems: list[str]  # one line for each job that is left out
    tied: list[str]  # keys of one beamformer whose value another one follows
    summaries: dict[Path, dict[str, Any]]


@dataclass(frozen=True)
class _Job:
    folder: Path
    seed: int
    config: dict[str, Any]
    overrides: dict[str, str]
    points: list[Point]
    summary: dict[str, Any]

    def value(self, key: str) -> Any:
        return self.config.get(key, self.overrides.get(key, "default"))


def _moments(stored: dict[str, Any]) -> Moments:
    return Moments(
        int(stored["count"]), np.array(float(stored["mean"])), np.array(float(stored["deviations"]))
    )


def _read_job(folder: Path) -> _Job:
    summary = json.loads(decode_text((folder / files.SUMMARY).read_bytes()))
    if summary["format"] > files.RESULT_FORMAT:
        raise ValueError(f"format {summary['format']} needs a newer torchbeam")
    points = []
    for label, entry in summary["beamformers"].items():
        sinr, rate = (_moments(entry["moments"][key]) for key in ("sinr", "update_rate"))
        errors = None
        if "bits" in entry:
            errors = BitErrors(
                _moments(entry["bit_error_moments"]), np.array(entry["bits"] // sinr.count)
            )
        optimum, diverged = float(summary["optimum_sinr_db"]), int(entry["diverged_trials"])
        points.append(Point((), label, entry["legend"], 1, sinr, rate, optimum, diverged, errors))
    stored = files.flatten(added_keys.filled(summary["config"], added_keys.SIMULATE))
    config = {
        k: v for k, v in stored.items() if k not in _POOLED_OVER and not k.startswith("figure.")
    }
    pairs = (override.lstrip("+~").partition("=") for override in summary["overrides"])
    return _Job(
        folder,
        summary["seed"],
        config,
        {key: value for key, _, value in pairs if not key.startswith("figure.")},
        points,
        summary,
    )


def _read_jobs(roots: Sequence[Path]) -> tuple[list[_Job], list[str]]:
    folders: dict[Path, str] = {}
    for root in roots:
        if not root.is_dir():
            raise ValueError(f"{root} is not a folder; give the folder that a sweep printed")
        for name in (files.SUMMARY, ERROR):
            found = (path.parent for path in sorted(root.rglob(name)))
            folders |= {folder: "" for folder in found if not folder.name.startswith(".partial")}
        folders |= planned_jobs(root)
    jobs, problems = [], []
    for folder, overrides in folders.items():
        problem = job_problem(folder)
        if not problem:
            try:
                jobs.append(_read_job(folder))
            except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
                problem = f"its {files.SUMMARY} is not a simulation's, or is damaged ({error})"
        if problem:
            problems.append(f"{folder.name}{overrides and f' ({overrides})'}: {problem}")
    return jobs, problems


def _swept_keys(studies: list[_Job]) -> list[str]:
    def varies(key: str, among: list[_Job]) -> bool:
        return len({job.value(key) for job in among}) > 1

    given = dict.fromkeys(key for job in studies for key in job.overrides)
    keys = [
        k for k in given if k not in (*_POOLED_OVER, "launcher", "sweep") and varies(k, studies)
    ]
    # Studies can also differ through an edited file, which no override shows.
    for key in dict.fromkeys(key for job in studies for key in job.config):
        alike = defaultdict(list)
        for job in studies:
            alike[tuple(map(job.value, keys))].append(job)
        if any(varies(key, group) for group in alike.values()):
            keys.append(key)
    return keys


def _is_tied(key: str, studies: list[_Job]) -> bool:
    parameter = "." + key.split(".")[-1]
    return any(
        all(job.value(other) == job.value(key) for job in studies)
        for other in studies[0].config
        if other != key and other.endswith(parameter)
    )


def _pool(points: Sequence[Point], setting: tuple[Any, ...]) -> Point:
    first, sinr, rate = points[0], points[0].sinr, points[0].rate
    for point in points[1:]:
        sinr, rate = sinr.merge(point.sinr), rate.merge(point.rate)
    optimum = 10 * np.log10(np.mean([10 ** (point.optimum_db / 10) for point in points]))
    counted = [point.bit_errors for point in points if point.bit_errors]
    errors = reduce(BitErrors.merge, counted) if counted else None
    diverged = sum(point.diverged_trials for point in points)
    return Point(
        setting, first.label, first.legend, len(points), sinr, rate, optimum, diverged, errors
    )


def in_order(value: Any) -> tuple[bool, Any]:
    """Sorts numbers by size, and text after them."""
    return isinstance(value, str), value


def read_sweep(roots: Sequence[Path]) -> Sweep:
    jobs, problems = _read_jobs(roots)
    if not jobs:
        reasons = "".join(f"\n  {problem}" for problem in problems)
        raise ValueError(
            f"no finished simulation under {', '.join(map(str, roots))}; give the folder of a "
            f"sweep made with torchbeam -m{reasons}"
        )
    studies: dict[frozenset, dict[int, _Job]] = defaultdict(dict)
    for job in jobs:
        first = studies[frozenset(job.config.items())].setdefault(job.seed, job)
        if first is not job:
            problems.append(f"{job.folder.name}: repeats the trials of {first.folder.name}")
    groups = [list(by_seed.values()) for by_seed in studies.values()]
    firsts = [group[0] for group in groups]
    keys = _swept_keys(firsts)
    points = [
        _pool(same_label, tuple(map(group[0].value, keys)))
        for group in groups
        for same_label in zip(*(job.points for job in group), strict=True)
    ]
    points.sort(key=lambda p: [*map(in_order, p.setting)])
    return Sweep(
        keys,
        points,
        problems,
        [key for key in keys if _is_tied(key, firsts)],
        {job.folder: job.summary for job in jobs},
    )


def write_table(path: Path, sweep: Sweep) -> None:
    header = [*sweep.keys, "beamformer", "final_sinr_db", "ci_low_db", "ci_high_db", "update_rate"]
    header += ["update_rate_low", "update_rate_high", "optimum_sinr_db"]
    header += ["pooled_trials", "seeds", "diverged_trials"]
    counted = any(point.bit_errors for point in sweep.points)
    header += ["ber", "ber_low", "ber_high"] * counted
    rows = []
    for p in sweep.points:
        numbers = map(
            files.plain, (p.sinr.mean_db, *p.sinr.band_db, p.rate.mean, *p.rate.band, p.optimum_db)
        )
        rows.append([*p.setting, p.label, *numbers, p.sinr.count, p.seeds, p.diverged_trials])
        if counted:
            rows[-1] += (
                map(float, (p.bit_errors.rate, *p.bit_errors.band)) if p.bit_errors else [None] * 3
            )
    files.write_csv(path, header, rows)
