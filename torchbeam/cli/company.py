"""Jobs of a sweep that differ only in their beamformers share one pass over the data.

Their figures are drawn together too, which keeps every core busy. It is a short cut and no more:
after any mishap each job runs alone, and reports its own.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from torchbeam.beamformers.base import Beamformer, is_shipped
from torchbeam.cli import hydra_setup, jobs, sweeping
from torchbeam.engine import processes
from torchbeam.simulation.results import Simulation
from torchbeam.studies.simulation_files import Outcome

Formers = Mapping[str, Beamformer]
# More would save little, and an interruption loses what has not been written.
_MOST_JOBS = 8
# By folder and config. None is for a job that is to run alone.
_ahead: dict[tuple[Path, str], Outcome | None] = {}


class Entrant(NamedTuple):
    formers: Formers
    outcome_of: Callable[[Simulation], Outcome]


def _data_keys(config: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in config.items() if k not in ("beamformers", "only", "figure")}


def companions(folder: Path, config: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """The later jobs that this one can take along."""
    # Whether a named kernel may be missing is judged over the whole of a study.
    if (folder, hydra_setup.digest(config)) in _ahead or config.get("backend") in (
        "numba",
        "triton",
    ):
        return {}
    alike = (
        (other, theirs)
        for other, theirs in sweeping.jobs_after(folder).items()
        if _data_keys(theirs) == _data_keys(config)
        and (other, hydra_setup.digest(theirs)) not in _ahead
        and not jobs.has_finished(theirs, other)
    )
    return dict(islice(alike, _MOST_JOBS - 1))


def run_together(
    configs: Mapping[Path, dict[str, Any]],
    prepare: Callable[[dict[str, Any]], Entrant],
    run: Callable[[Formers], Simulation],
) -> None:
    """Leaves the results for `take_outcome`."""
    keys = {folder: (folder, hydra_setup.digest(config)) for folder, config in configs.items()}
    _ahead.update(dict.fromkeys(keys.values()))
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            entrants = [prepare(config) for config in configs.values()]
            built = [entrant.formers for entrant in entrants]
            everyone = {f"{n}/{k}": v for n, own in enumerate(built) for k, v in own.items()}
            if not all(is_shipped(f) and _has_shipped_bound(f) for f in everyone.values()):
                return  # A user's class may keep a state of its own, or end the process.
            raised.clear()  # Each job builds its beamformers again.
            result = run(everyone)
    except Exception:
        return
    if len(raised) > sum(curves.diverged_trials > 0 for curves in result.beamformers.values()):
        return
    for n, (key, own) in enumerate(zip(keys.values(), entrants, strict=True)):
        curves = {label: result.beamformers[f"{n}/{label}"] for label in own.formers}
        if not any(each.diverged_trials for each in curves.values()):
            _ahead[key] = own.outcome_of(replace(result, beamformers=curves))
    _draw_together([outcome for key in keys.values() if (outcome := _ahead[key])])


def _draw_together(outcomes: list[Outcome]) -> None:
    tasks = [outcome.drawings() for outcome in outcomes]
    with suppress(Exception), warnings.catch_warnings(record=True) as raised:
        drawn = iter(processes.share_out([task for own in tasks for task in own]))
        for outcome, own in zip(outcomes, tasks, strict=True):
            outcome.drawn = None if raised else list(islice(drawn, len(own)))


def _has_shipped_bound(former: Beamformer) -> bool:
    bound = getattr(former, "bound", None)
    return bound is None or is_shipped(bound)


def take_outcome(folder: Path, config: dict[str, Any]) -> Outcome | None:
    return _ahead.pop((folder, hydra_setup.digest(config)), None)
