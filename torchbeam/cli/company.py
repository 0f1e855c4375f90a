"""Jobs of a sweep that differ only in their beamformers share one pass over the data.

It is a short cut and no more: after any mishap each job runs alone, and reports its own.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from torchbeam.beamformers.base import Beamformer, is_shipped
from torchbeam.cli import hydra_setup, jobs, sweeping
from torchbeam.simulation.results import Simulation

Formers = Mapping[str, Beamformer]
# More would save little, and an interruption loses what has not been written.
_MOST_JOBS = 8
# By folder and config. None is for a job that is to run alone.
_ahead: dict[tuple[Path, str], Simulation | None] = {}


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
    build: Callable[[dict[str, Any]], Formers],
    run: Callable[[Formers], Simulation],
) -> None:
    """Leaves the results for `take_result`."""
    keys = {folder: (folder, hydra_setup.digest(config)) for folder, config in configs.items()}
    _ahead.update(dict.fromkeys(keys.values()))
    try:
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            built = [build(config) for config in configs.values()]
            everyone = {f"{n}/{k}": v for n, own in enumerate(built) for k, v in own.items()}
            if not all(is_shipped(f) and _has_shipped_bound(f) for f in everyone.values()):
                return  # A user's class may keep a state of its own, or end the process.
            raised.clear()  # Each job builds its beamformers again.
            result = run(everyone)
    except Exception:
        return
    if len(raised) > sum(curves.diverged_trials > 0 for curves in result.beamformers.values()):
        return
    for n, (key, own) in enumerate(zip(keys.values(), built, strict=True)):
        curves = {label: result.beamformers[f"{n}/{label}"] for label in own}
        if not any(each.diverged_trials for each in curves.values()):
            _ahead[key] = replace(result, beamformers=curves)


def _has_shipped_bound(former: Beamformer) -> bool:
    bound = getattr(former, "bound", None)
    return bound is None or is_shipped(bound)


def take_result(folder: Path, config: dict[str, Any]) -> Simulation | None:
    return _ahead.pop((folder, hydra_setup.digest(config)), None)
