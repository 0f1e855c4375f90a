"""Running one job, alone or in a sweep."""

import shutil
import traceback
from collections.abc import Callable, Sequence
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from torchbeam.cli import hydra_setup, launch, sweeping, workers
from torchbeam.reporting import files, terminal
from torchbeam.runtime.signals import stopping_cleanly
from torchbeam.runtime.workers import end_with_launcher, on_job
from torchbeam.settings import added_keys
from torchbeam.settings.text import printable
from torchbeam.settings.units import FLOOR_DB
from torchbeam.studies import identity, launches

Config = dict[str, Any]
Settings = TypeVar("Settings")
# A finished job's files show these as they were then.
_SHOWN_KEYS = ("figure", "baseline")


class Command(NamedTuple, Generic[Settings]):
    check: Callable[[Config], Settings]
    work: Callable[[Settings, Config, Path], str]  # writes into the folder; returns what to print
    results: Sequence[str]  # names that must be free beforehand
    # From the config and the summary, what a sweeper is to maximise.
    objective: Callable[[Config, dict[str, Any]], float | None] = lambda config, summary: None


def is_in_sweep() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def _run(command: Command, config: Config, folder: Path, key: str) -> str:
    settings = command.check(config)
    with files.staged(folder, key, command.results) as stage:
        return command.work(settings, config, stage)


def finished_summary(config: Config, folder: Path) -> dict[str, Any] | None:
    """If the folder holds the result of this config."""
    summary = identity.finished_summary(folder)
    is_same = summary and identity.digest(identity.asked_config(summary)) == identity.digest(config)
    return summary if is_same else None


def _skipped(config: Config, folder: Path, summary: dict[str, Any]) -> str:
    identity.require_unchanged(folder, identity.fingerprints(config), sweeping.NEW_FOLDER)
    for path in identity.saved_since(folder, summary):
        terminal.warn(
            f"{path} is newer than {folder.name}, whose release kept no record of it; if it has "
            f"changed, {sweeping.NEW_FOLDER}"
        )
    now, then = (
        added_keys.filled(keys, added_keys.for_command(keys))
        for keys in (config, summary["config"])
    )
    for key in _SHOWN_KEYS:
        if now.get(key) != then.get(key):
            terminal.warn(f"finished jobs keep their earlier {key}; give it to torchbeam-report")
    return f"{folder.name}: skipped, already finished"


def _run_once(command: Command, config: Config, folder: Path) -> str:
    """Another launch may have done the same job, earlier or meanwhile."""
    if not (summary := finished_summary(config, folder)):
        try:
            with launch.plain_warnings(), stopping_cleanly():
                return f"\n{folder.name}\n{_run(command, config, folder, 'hydra.sweep.dir')}\n"
        except (ValueError, OSError):
            if not (summary := finished_summary(config, folder)):
                raise
    return _skipped(config, folder, summary)


def _run_in_sweep(command: Command, config: DictConfig, folder: Path) -> float | None:
    """A failure is written down, not raised, since Hydra would stop launching jobs."""
    error_file = folder / launches.ERROR
    error_file.unlink(missing_ok=True)
    try:
        values = hydra_setup.as_dict(config)
        text = _run_once(command, values, folder)
        objective = command.objective(values, identity.finished_summary(folder) or {})
    except launch.MENDABLE as error:
        error_file.write_text(printable(launch.explain(error)) + "\n", encoding="utf-8")
    except Exception as error:
        error_file.write_text(printable(f"{error!r}\n\n{traceback.format_exc()}"), "utf-8")
    else:
        # With a result in place, no other attempt at this job can bring one.
        for stage in files.unfinished_in(folder):
            shutil.rmtree(stage, ignore_errors=True)
        print(printable(text), flush=True)
        return objective
    return FLOOR_DB  # The worst SINR. A NaN would stop Optuna.


def run_job(command: Command, config: DictConfig) -> float | None:
    """Gives the objective, if the job has one."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    # The user's paths start where the command did, whatever hydra.job.chdir says.
    with chdir(hydra.runtime.cwd):
        if is_in_sweep():
            end_with_launcher()
            with on_job(hydra.job.num):
                return _run_in_sweep(command, config, folder)
        try:
            workers.require_no_launcher(hydra)
            values = hydra_setup.as_dict(config)
            text = _run(command, values, folder, "hydra.run.dir")
        except BaseException:
            # Hydra makes the folder before the config can be refused.
            with suppress(OSError):
                if sweeping.has_made_run_folder():
                    folder.rmdir()
            raise
        for stage in files.unfinished_in(folder):  # It may hold a beam that cannot be had again.
            terminal.warn(f"{stage} is left from a run that did not finish; remove it if unwanted")
        print(text)
        terminal.say_where(folder)
        return command.objective(values, identity.finished_summary(folder) or {})
