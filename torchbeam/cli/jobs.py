"""Running one job, alone or in a sweep."""

import json
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from torchbeam.cli import hydra_setup, launch
from torchbeam.reporting import files, launches, terminal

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


def _has_finished(config: Config, folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / files.SUMMARY).read_bytes())["config"]
        return hydra_setup.digest(earlier) == hydra_setup.digest(config)
    return False


def _run_in_sweep(command: Command, config: DictConfig, folder: Path) -> None:
    """A failure is written down, not raised, since Hydra would stop launching jobs."""
    error_file = folder / launches.ERROR
    error_file.unlink(missing_ok=True)
    try:
        values = hydra_setup.as_dict(config)
        if _has_finished(values, folder):
            print(f"{folder.name}: skipped, already finished", flush=True)
            return
        with launch.plain_warnings():
            text = _run(command, values, folder, "hydra.sweep.dir")
        print(f"\n{folder.name}\n{text}\n", flush=True)
    except launch.MENDABLE as error:
        error_file.write_text(launch.explain(error) + "\n", encoding="utf-8")
    except Exception as error:
        error_file.write_text(f"{error!r}\n\n{traceback.format_exc()}", encoding="utf-8")


def run_job(command: Command, config: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode == RunMode.MULTIRUN:
        _run_in_sweep(command, config, folder)
        return
    try:
        print(_run(command, hydra_setup.as_dict(config), folder, "hydra.run.dir"))
    except BaseException:
        # Hydra makes the folder before the config can be refused. This removes it only if empty.
        with suppress(OSError):
            if folder != Path.cwd():
                folder.rmdir()
        raise
    terminal.say_where(folder)
