"""Running one job, alone or in a sweep."""

import json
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
from torchbeam.studies import launches

Config = dict[str, Any]
Settings = TypeVar("Settings")


class Command(NamedTuple, Generic[Settings]):
    check: Callable[[Config], Settings]
    work: Callable[[Settings, Config, Path], str]  # writes into the folder; returns what to print
    results: Sequence[str]  # names that must be free beforehand


def _run(command: Command, config: Config, folder: Path, key: str) -> str:
    settings = command.check(config)
    with files.staged(folder, key, command.results) as stage:
        return command.work(settings, config, stage)


def has_finished(config: Config, folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / files.SUMMARY).read_bytes())["config"]
        return hydra_setup.digest(earlier) == hydra_setup.digest(config)
    return False


def _run_once(command: Command, config: Config, folder: Path) -> str:
    """Another launch may have done the same job, earlier or meanwhile."""
    try:
        if not has_finished(config, folder):
            with launch.plain_warnings(), launch.stopping_cleanly():
                return f"\n{folder.name}\n{_run(command, config, folder, 'hydra.sweep.dir')}\n"
    except ValueError:
        if not has_finished(config, folder):
            raise
    return f"{folder.name}: skipped, already finished"


def _run_in_sweep(command: Command, config: DictConfig, folder: Path) -> None:
    """A failure is written down, not raised, since Hydra would stop launching jobs."""
    error_file = folder / launches.ERROR
    error_file.unlink(missing_ok=True)
    try:
        text = _run_once(command, hydra_setup.as_dict(config), folder)
    except launch.MENDABLE as error:
        error_file.write_text(launch.explain(error) + "\n", encoding="utf-8")
    except Exception as error:
        error_file.write_text(f"{error!r}\n\n{traceback.format_exc()}", encoding="utf-8")
    else:
        print(text, flush=True)


def run_job(command: Command, config: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    # The user's paths start where the command did, whatever hydra.job.chdir says.
    with chdir(hydra.runtime.cwd):
        if hydra.mode == RunMode.MULTIRUN:
            _run_in_sweep(command, config, folder)
            return
        try:
            workers.require_no_launcher(hydra)
            text = _run(command, hydra_setup.as_dict(config), folder, "hydra.run.dir")
        except BaseException:
            # Hydra makes the folder before the config can be refused.
            with suppress(OSError):
                if sweeping.has_made_run_folder():
                    folder.rmdir()
            raise
        print(text)
        terminal.say_where(folder)
