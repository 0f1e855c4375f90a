"""Runs the rounds of a search for several beamformers, each round in one pass over the data."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.constraints import Constraints
from torchbeam.engine import pilot_snapshots
from torchbeam.runtime.devices import pick_device
from torchbeam.settings import checks
from torchbeam.settings.notices import DeviceError
from torchbeam.settings.ranges import Range, read_search
from torchbeam.settings.text import shown
from torchbeam.simulation import monte_carlo
from torchbeam.simulation.monte_carlo import Formers, Onlooker
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.results import Curves
from torchbeam.simulation.scenario import Scenario
from torchbeam.studies import fields
from torchbeam.studies.tuning.axes import axis_of
from torchbeam.studies.tuning.refining import FAILED, ROUNDS, Point, Refinement, Score

Sought = Mapping[str, Range | list[Any]]
# What a bad setting raises. Anything else is a fault in the class, and keeps its traceback.
_SETTING_ERRORS = (ValueError, ArithmeticError, torch.linalg.LinAlgError)
# By so many standard errors a rate must meet its limit: 19 times in 20, the true rate then does.
_SIGMAS = 1.645


@dataclass(frozen=True)
class Tuned:
    """What `tune` gives.

    Attributes:
        beamformer: With the best settings that were found.
        settings: Those, by the keys of the search.
        sinr_db: On the trials that chose them, and so a little high. Report that of a study.
        update_rate: On the same trials.
        tried: How many settings were tried.
        warnings: Those that the search gave.
    """

    beamformer: Beamformer
    settings: dict[str, Any]
    sinr_db: float
    update_rate: float
    tried: int
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class _HeldOutPlan(Plan):
    points: tuple[int, ...]
    is_held_out: ClassVar[bool] = True

    def grid(self) -> list[int]:
        return sorted(set(self.points))


def declared_search(former: Beamformer) -> dict[str, Range | list[Any]]:
    """That of its class, and of its bound's."""
    found: dict[str, Range | list[Any]] = {}
    for prefix, part in (("", former), ("bound.", bound_of(former))):
        with checks.within(f"{type(part).__name__}.search: "):
            declared = read_search(getattr(type(part), "search", {}))
        for key, sought in declared.items():
            found.setdefault(prefix + key, sought)  # The class may have a range for its bound.
    return found


class _Seeker:
    """The search for one beamformer."""

    def __init__(
        self, former: Beamformer, search: Sought, max_update_rate: float | None, trials: int
    ) -> None:
        self.former = former
        self.limit = max_update_rate if bound_of(former) else None
        self.axes = []
        for key, sought in search.items():
            own = fields.value_at(former, key)
            self.axes.append(axis_of(key, sought, fields.is_whole(former, key), own))
        self.refinement = Refinement(self.axes, self.limit, trials)
        self.tried: set[Point] = set()
        self.first_error: Exception | None = None

    def settings(self, point: Point) -> dict[str, Any]:
        return {axis.key: axis.values[rung] for axis, rung in zip(self.axes, point, strict=True)}

    def fail(self, point: Point, error: Exception) -> None:
        self.first_error = self.first_error or error
        self.refinement.tell(point, FAILED)

    def result(self, fit: Callable[[Beamformer], Beamformer]) -> Tuned:
        point = self.refinement.best()
        score = self.refinement.scores[point]
        settings = self.settings(point)
        if score is FAILED:
            raise ValueError(f"no setting in the search can run: {self.first_error}")
        if score.has_diverged:
            notes = ["every setting that was tried diverges; search among smaller steps"]
        else:
            notes = self._at_ends(point, fit)
        if not score.has_diverged and not self.refinement.meets_limit(score):
            notes.append(
                f"no setting meets the limit of {100 * (self.limit or 1):g}% updates; the nearest, "
                f"with {score.update_rate:.1%}, is taken. Raise the limit, or search wider"
            )
        best = fields.with_values(self.former, settings)
        return Tuned(best, settings, score.sinr_db, score.update_rate, len(self.tried), notes)

    def _at_ends(self, point: Point, fit: Callable[[Beamformer], Beamformer]) -> list[str]:
        notes = []
        settings = self.settings(point)
        for axis, rung in zip(self.axes, point, strict=True):
            if (beyond := axis.beyond(rung)) is None:
                continue
            try:
                fit(fields.with_values(self.former, settings | {axis.key: beyond}))
            except _SETTING_ERRORS:
                continue  # The range ends where the beamformer's own values do.
            notes.append(
                f"the best {axis.key}, {shown(axis.values[rung])}, lies at the end of its range, "
                f"{shown(axis.values[0])} to {shown(axis.values[-1])}; a wider one may do better"
            )
        return notes


def _score(curves: Curves, most_trials: int) -> Score:
    sinr = curves.sinr.at(0)
    rate = curves.updates.at(int(curves.update_rate.argmax()))
    # That of the last round in every round, so that the limit does not move as they go.
    margin = _SIGMAS * math.sqrt(rate.deviations / (rate.count - 1) / most_trials)
    scatter = math.sqrt(sinr.deviations / (sinr.count - 1)) / (float(sinr.mean) or 1)
    has_diverged = curves.diverged_trials > 0 or math.isnan(scatter)
    return Score(
        float(sinr.mean_db), float(rate.mean), margin, has_diverged, 10 / math.log(10) * scatter
    )


@dataclass(frozen=True)
class Trials:
    """What the settings are scored on."""

    scenario: Scenario
    constraints: Constraints | None
    plan: Plan  # the study's; its seed picks among the held-out trials
    at: int  # the snapshot of the SINR
    until: int  # The update rate must meet its limit both there and at this later one.
    count: int  # of the round that picks the winner

    def score(self, candidates: dict[tuple[_Seeker, Point], Beamformer], trials: int) -> None:
        """If the pass fails, for one setting or for want of memory, each half gets its own."""
        formers = {str(number): former for number, former in enumerate(candidates.values())}
        plan = self._plan(formers, trials)
        try:
            run = monte_carlo.run_pass(formers, self.scenario, self.constraints, plan, Onlooker())
        except _SETTING_ERRORS as error:
            entries = list(candidates.items())
            if len(entries) == 1 and isinstance(error, DeviceError):
                raise
            if len(entries) == 1:
                seeker, point = entries[0][0]
                seeker.fail(point, ValueError(str(error).removeprefix("beamformers.0: ")))
                return
            self.score(dict(entries[: len(entries) // 2]), trials)
            self.score(dict(entries[len(entries) // 2 :]), trials)
            return
        for (seeker, point), curves in zip(candidates, run.beamformers.values(), strict=True):
            seeker.tried.add(point)
            seeker.refinement.tell(point, _score(curves, seeker.refinement.most_trials))

    def _plan(self, formers: Formers, trials: int) -> Plan:
        # A bound must see the pilot that the study will give it.
        pilot = max(pilot_snapshots(former, self.scenario.sensors) for former in formers.values())
        snapshots = max(self.until, min(pilot, self.plan.snapshots))
        shared = ("seed", "device", "dtype", "masking", "backend", "memory_gb")
        return _HeldOutPlan(
            trials=trials,
            snapshots=snapshots,
            evaluate_every=snapshots,
            points=(self.at, self.until),
            **{key: getattr(self.plan, key) for key in shared},
        )


def seek(
    formers: Formers,
    searches: Mapping[str, Sought],
    trials: Trials,
    max_update_rate: float | None,
    after_round: Callable[[], None] = lambda: None,
    prefix: str = "beamformers.{}: ",
) -> dict[str, Tuned]:
    """All get the same rounds on the same trials. Errors begin with `prefix`, for their label."""
    pick_device(trials.plan.device, trials.plan.backend)  # Or each setting would be blamed.
    feasible = monte_carlo.feasible_in(trials.scenario, trials.constraints, trials.plan.dtype)
    known = monte_carlo.known_from(trials.scenario)

    def fit(former: Beamformer) -> Beamformer:
        return monte_carlo.fitted(former, known, feasible)

    seekers = {}
    for label, search in searches.items():
        with checks.within(prefix.format(label)):
            seekers[label] = _Seeker(formers[label], search, max_update_rate, trials.count)
    for now in ROUNDS:
        by_trials: dict[int, dict[tuple[_Seeker, Point], Beamformer]] = defaultdict(dict)
        for seeker in seekers.values():
            for point in seeker.refinement.ask(now):
                try:
                    candidate = fields.with_values(seeker.former, seeker.settings(point))
                    by_trials[seeker.refinement.trials][seeker, point] = fit(candidate)
                except _SETTING_ERRORS as error:
                    seeker.fail(point, error)
        for count, candidates in by_trials.items():
            trials.score(candidates, count)
        after_round()
    results = {}
    for label, seeker in seekers.items():
        with checks.within(prefix.format(label)):
            results[label] = seeker.result(fit)
    return results
