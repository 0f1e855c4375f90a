"""A serial sweep's job takes along the later ones that see the same data.

They share one pass, and their figures are drawn together, which keeps every core busy. It is a
short cut and no more: after any mishap each job runs alone, and reports its own.
"""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from torchbeam.cli import jobs, sweeping
from torchbeam.runtime import processes
from torchbeam.settings import notices
from torchbeam.studies import identity, running
from torchbeam.studies.run import Run
from torchbeam.studies.run_files import Outcome

# More would save little, and an interruption loses what has not been written.
_MOST_JOBS = 8
# By folder and config. None is for a job that is to run alone.
_ahead: dict[tuple[Path, str], tuple[Run, Outcome] | None] = {}
# What a job's shared pass said of the machine.
_fallbacks: dict[tuple[Path, str], list[str]] = {}


def companions(folder: Path, config: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """The later jobs that this one can take along."""
    data = running.data_key(config)
    if (folder, identity.digest(config)) in _ahead or data is None:
        return {}
    alike = (
        (other, theirs)
        for other, theirs in sweeping.jobs_after(folder).items()
        if running.data_key(theirs) == data
        and (other, identity.digest(theirs)) not in _ahead
        and not jobs.finished_summary(theirs, other)
    )
    return dict(islice(alike, _MOST_JOBS - 1))


def run_together(configs: Mapping[Path, dict[str, Any]], run: Callable[[], list[Run]]) -> None:
    """Leaves the results for `take`. `run` gives one for each of the configs."""
    keys = [(folder, identity.digest(config)) for folder, config in configs.items()]
    _ahead.update(dict.fromkeys(keys))
    with suppress(Exception, SystemExit), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        results = [(found, Outcome.of(found, found.record)) for found in run()]
        # Of any other warning, nobody could tell whose it is.
        if all(issubclass(warning.category, notices.MachineWarning) for warning in raised):
            _ahead.update(zip(keys, results, strict=True))
            _fallbacks.update({key: [str(warning.message) for warning in raised] for key in keys})
    _draw_together([found[1] for key in keys if (found := _ahead[key])])


def _draw_together(outcomes: list[Outcome]) -> None:
    tasks = [outcome.drawings() for outcome in outcomes]
    with suppress(Exception), warnings.catch_warnings(record=True) as raised:
        drawn = iter(processes.share_out([task for own in tasks for task in own]))
        for outcome, own in zip(outcomes, tasks, strict=True):
            outcome.drawn = None if raised else list(islice(drawn, len(own)))


def take(folder: Path, config: dict[str, Any]) -> tuple[Run, Outcome] | None:
    key = folder, identity.digest(config)
    for message in _fallbacks.pop(key, []):
        notices.warn_of_machine(message)
    return _ahead.pop(key, None)
