"""The runs of a sweep as one table: what was swept, and the results pooled over seeds."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from torchbeam.reporting import files
from torchbeam.reporting.chart import Caption
from torchbeam.reporting.tables import Table
from torchbeam.settings import added_keys, checks
from torchbeam.settings.units import decibels
from torchbeam.simulation.results import ber_columns, lead_columns
from torchbeam.simulation.statistics import BitErrors, CrossMoments, Lead, Moments
from torchbeam.studies import identity
from torchbeam.studies.components import STUDY_KEYS
from torchbeam.studies.options import TUNING_KEYS
from torchbeam.studies.run import Run

_T = TypeVar("_T")
# Jobs that differ only in these are draws of the same study.
_POOLED_OVER = ("seed", "device", "backend", "masking", "per_trial", *identity.PRESENTATION_KEYS)


@dataclass(frozen=True)
class Point:
    """One beamformer at one setting of the swept keys."""

    setting: tuple[Any, ...]
    label: str
    caption: Caption
    seeds: frozenset[int]
    scene: frozenset[tuple[str, Any]]  # all keys but the beamformers', with their values
    own: dict[str, Any]  # this beamformer's keys
    tuned: list[str]  # those of them that tuning chose
    snapshots: list[int]
    curve: Moments  # the SINR at each of them
    optimum_curve_db: np.ndarray
    rate: Moments
    diverged_trials: int
    bit_errors: BitErrors | None
    multiplications: float | None  # for each snapshot
    cross_moments: CrossMoments | None  # with the other beamformers of its jobs

    @property
    def legend(self) -> str:
        return self.caption.legend

    @property
    def sinr(self) -> Moments:
        return self.curve.at(-1)

    @property
    def optimum_db(self) -> float:
        return float(self.optimum_curve_db[-1])


@dataclass(frozen=True)
class Pooled:
    keys: list[str]
    points: list[Point]
    tied: list[str]  # keys of one beamformer whose value another one follows

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(point.label for point in self.points))

    def chosen(self, only: Sequence[str] | None, legends: Mapping[str, str]) -> "Pooled":
        """With just these beamformers, in this order, and under other legends."""
        for key, labels in (("only", only or ()), ("legend", legends)):
            with checks.within(f"{key}: "):
                for label in labels:
                    checks.require_label(label, self.labels)
        points = [
            replace(p, caption=p.caption._replace(legend=legends.get(p.label, p.legend)))
            for p in self.points
            if only is None or p.label in only
        ]
        if only:
            points.sort(key=lambda p: ([*map(in_order, p.setting)], only.index(p.label)))
        return replace(self, points=points)

    def table(self, baselines: Sequence[Point] = ()) -> Table:
        """As in sweep.csv. A row has its lead over the one of `baselines` at its setting."""
        baseline_at = {point.setting: point for point in baselines}
        rows = []
        for point in self.points:
            row = dict(zip(self.keys, point.setting, strict=True)) | {"beamformer": point.label}
            row |= final_columns(point)
            extra: dict[str, Any] = ber_columns(point.bit_errors) if point.bit_errors else {}
            if point.multiplications is not None:
                extra["multiplications_per_snapshot"] = point.multiplications
            if baseline := baseline_at.get(point.setting):
                extra |= lead_columns(lead_of(point, baseline, [point, baseline])[0])
            rows.append(row | {name: float(value) for name, value in extra.items()})
        return rows


def _is_like(point: Point, other: Point) -> bool:
    facts = ("label", "own", "seeds", "scene")
    return all(getattr(point, fact) == getattr(other, fact) for fact in facts)


def lead_of(point: Point, rival: Point, among: Sequence[Point]) -> tuple[Lead, bool]:
    """At the last snapshot; and whether its interval is paired.

    That needs a job, `among` those of these points, in which the two ran as they are here. Without
    one the interval is the sum of theirs, which holds however they vary together.
    """
    for moments in (p.cross_moments for p in among if _is_like(p, rival)):
        if moments and any(p.cross_moments is moments and _is_like(p, point) for p in among):
            lead = moments.lead(point.label, rival.label)
            return Lead(lead.lead_db[-1], (lead.band_db[0][-1], lead.band_db[1][-1])), True
    (low, high), (rival_low, rival_high) = point.sinr.band_db, rival.sinr.band_db
    lead_db = point.sinr.mean_db - rival.sinr.mean_db
    return Lead(lead_db, (low - rival_high, high - rival_low)), False


def final_columns(point: Point) -> dict[str, Any]:
    low, high = point.sinr.band_db
    rate_low, rate_high = point.rate.band
    return {
        "final_sinr_db": float(point.sinr.mean_db),
        "ci_low_db": float(low),
        "ci_high_db": float(high),
        "update_rate": float(point.rate.mean),
        "update_rate_low": float(rate_low),
        "update_rate_high": float(rate_high),
        "optimum_sinr_db": point.optimum_db,
        "pooled_trials": point.sinr.count,
        "seeds": len(point.seeds),
        "diverged_trials": point.diverged_trials,
    }


def bears_on(index: int, points: Iterable[Point]) -> bool:
    """Whether the swept key at this place changes anything for these points, of one beamformer."""
    alike = grouped(points, lambda point: (point.setting[:index], point.setting[index + 1 :]))
    return any(
        (p.own, p.scene) != (own[0].own, own[0].scene) for own in alike.values() for p in own
    )


def grouped(items: Iterable[_T], key: Callable[[_T], Any]) -> dict[Any, list[_T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def in_order(value: Any) -> tuple[bool, Any]:
    """Sorts numbers by size, and text after them."""
    return isinstance(value, str), value


def _whole_where_possible(value: Any) -> Any:
    """So that [40] and [40.0] give the same text."""
    if isinstance(value, list):
        return [_whole_where_possible(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _deciding_keys(run: Run) -> dict[str, Any]:
    """Dotted keys with their values: just those that decide this run's result."""
    config = added_keys.filled(run.config, added_keys.SIMULATE)
    config |= {key: run.record.asked_config.get(key, config[key]) for key in TUNING_KEYS}
    for key in (*_POOLED_OVER, "only", "tune_keep", "tune_search"):
        config.pop(key, None)
    config["beamformers"] = {
        str(label): added_keys.without_defaults(config["beamformers"][str(label)], {})
        for label in run.beamformers
    }
    scenario = dict(config["scenario"])
    for overruled, given in (("sources", "doas"), ("sensors", "positions")):
        if isinstance(scenario.get(given), list):
            scenario[given] = _whole_where_possible(scenario[given])
            scenario[overruled] = len(scenario[given]) + (given == "doas")
    return files.flatten(config | {"scenario": scenario})


def _as_number(text: str) -> Any:
    with suppress(ValueError):
        if checks.FINITE.holds(number := json.loads(text)):
            return number
    return text


class _Job:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.config = _deciding_keys(run)
        pairs = (override.lstrip("+~").partition("=") for override in run.record.overrides)
        self.overrides = {key: value for key, _, value in pairs if not key.startswith("figure.")}
        self._stored = files.flatten(run.config)

    def value(self, key: str) -> Any:
        for values in (self.config, self._stored):
            if key in values:
                return values[key]
        return _as_number(self.overrides.get(key, "default"))

    def study(self) -> frozenset[tuple[str, Any]]:
        return frozenset(self.config.items())


def _swept_keys(studies: list[_Job]) -> list[str]:
    def varies(key: str, among: list[_Job]) -> bool:
        return len({job.value(key) for job in among}) > 1

    given = dict.fromkeys(key for job in studies for key in job.overrides)
    keys = [
        k for k in given if k not in (*_POOLED_OVER, "launcher", "sweep") and varies(k, studies)
    ]
    # Studies can also differ through an edited file, which no override shows.
    for key in dict.fromkeys(key for job in studies for key in job.config):
        alike = grouped(studies, lambda job: tuple(map(job.value, keys)))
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


def _points(group: list[_Job], setting: tuple[Any, ...]) -> list[Point]:
    """Of jobs that differ in their seeds alone."""
    runs = [job.run.with_text_labels() for job in group]
    first = runs[0]
    config = group[0].config
    # A job that has lost its curves still counts at the last snapshot.
    span = slice(None) if all(run.snapshots == first.snapshots for run in runs) else slice(-1, None)
    paired = [run.cross_moments.at_the_end() for run in runs if run.cross_moments]
    shared: dict[str, Any] = {
        "setting": setting,
        "seeds": frozenset(run.config["seed"] for run in runs),
        "scene": frozenset(
            pair for pair in config.items() if not pair[0].startswith("beamformers.")
        ),
        "snapshots": first.snapshots[span],
        "optimum_curve_db": decibels(np.mean([run.optimum.mean[span] for run in runs], 0)),
        "cross_moments": reduce(CrossMoments.merge, paired) if len(paired) == len(runs) else None,
    }
    points = []
    for label in first.beamformers:
        curves = [run.beamformers[label] for run in runs]
        counted = [each.bit_errors.at(-1) for each in curves if each.bit_errors]
        costs = [each.multiplications[-1] for each in curves if each.multiplications is not None]
        own = files.flatten(first.config["beamformers"][label])
        point = Point(
            label=label,
            caption=first.record.captions[label],
            own={key: value for key, value in own.items() if key not in STUDY_KEYS},
            tuned=list(first.record.tuned_settings(label)),
            curve=reduce(Moments.merge, (each.sinr.at(span) for each in curves)),
            rate=reduce(Moments.merge, (each.updates.at(-1) for each in curves)),
            diverged_trials=sum(each.diverged_trials for each in curves),
            bit_errors=reduce(BitErrors.merge, counted) if counted else None,
            multiplications=float(np.mean(costs)) / first.snapshots[-1] if costs else None,
            **shared,
        )
        points.append(point)
    return points


def repeats(runs: Sequence[Run]) -> dict[int, int]:
    """For each run that has the very trials of an earlier one, by their places, that one."""
    firsts: dict[Any, int] = {}
    found = {}
    for number, run in enumerate(runs):
        first = firsts.setdefault((_Job(run).study(), run.config["seed"]), number)
        if first != number:
            found[number] = first
    return found


def pool(runs: Sequence[Run]) -> Pooled:
    """Of runs of which none repeats another."""
    groups = list(grouped(map(_Job, runs), _Job.study).values())
    firsts = [group[0] for group in groups]
    keys = _swept_keys(firsts)
    points = [p for group in groups for p in _points(group, tuple(map(group[0].value, keys)))]
    points.sort(key=lambda point: [*map(in_order, point.setting)])
    return Pooled(keys, points, [key for key in keys if _is_tied(key, firsts)])
