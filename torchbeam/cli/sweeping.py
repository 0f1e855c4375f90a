"""Before a sweep, records its jobs; after it, names those that left no result."""

import os
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from torchbeam.cli import hydra_setup, launch, workers
from torchbeam.reporting import files, terminal
from torchbeam.studies import launches

# Hydra builds the callback itself, so this is how the command learns what was launched.
_launched: list[tuple[Path, dict[str, str], str]] = []
_run_folder_is_new = False
# The configs of the jobs that this process will run itself, by folder.
_own_jobs: dict[Path, dict[str, Any]] = {}


def has_made_run_folder() -> bool:
    return _run_folder_is_new


def jobs_after(job: Path) -> dict[Path, dict[str, Any]]:
    """Those that this process will run next, with their configs."""
    folders = list(_own_jobs)
    later = folders[folders.index(job) + 1 :] if job in folders else []
    return {folder: _own_jobs[folder] for folder in later}


def swept_overrides(job: Path) -> list[str]:
    """Those that tell this job from the others of its sweep."""
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return []
    return (
        launches.planned_jobs(Path(hydra.sweep.dir).absolute(), nested=False).get(job, "").split()
    )


def _job_overrides(config: DictConfig) -> list[list[str]]:
    hydra = config.hydra
    params = [f"{key}={values}" for key, values in (hydra.sweeper.params or {}).items()]
    given: Any = OmegaConf.to_container(hydra.overrides.task)
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    return BasicSweeper.split_arguments(parser.parse_overrides(params + given), None)[0]


def _plan(config: DictConfig, sweep: Path) -> dict[str, str]:
    """Each job's folder, with its swept overrides.

    A folder is named by its config, not its number, so a changed sweep never lands on old results.
    """
    all_overrides, jobs = _job_overrides(config), {}
    shared = set(all_overrides[0]).intersection(*all_overrides)
    raw: Any = OmegaConf.to_container(config.hydra.sweep)
    loader = GlobalHydra.instance().config_loader()
    if is_serial := workers.launcher_kind(config.hydra) == "BasicLauncher":
        hydra_setup.compose_each_job_once(loader)  # Other launchers send the loader to each job.
    for number, overrides in enumerate(all_overrides):
        job = loader.load_sweep_config(config, list(overrides))
        with open_dict(job):
            job.hydra.job.num = job.hydra.job.id = number
        HydraConfig.instance().set_config(job)
        swept = [override for override in overrides if override not in shared]
        values = hydra_setup.as_dict(job)
        name = hydra_setup.digest(values)
        if "job_folder" in raw["subdir"] and not hydra_setup.find_job_folder(sweep, name):
            pairs = (override.partition("=") for override in swept)
            short = " ".join(f"{key.rpartition('.')[2]}={value}" for key, _, value in pairs)
            (sweep / f"{files.slug(short) or 'job'}-{name}").mkdir(parents=True, exist_ok=True)
        folder = str(job.hydra.sweep.subdir)
        jobs[folder] = " ".join(swept)
        if is_serial:
            _own_jobs[sweep / folder] = values
    return jobs


class PlanSweep(Callback):
    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        global _run_folder_is_new
        with suppress(*launch.MENDABLE):
            _run_folder_is_new = False
            _run_folder_is_new = not Path(config.hydra.run.dir).exists()

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        if not config.hydra.sweeper._target_.endswith("BasicSweeper"):
            return  # Other sweepers choose their jobs as they go.
        sweep = Path(config.hydra.sweep.dir).absolute()
        # Hydra turns a callback's exception into a warning and carries on, so exit here.
        try:
            jobs = _plan(config, sweep)
            workers.share_machine(config.hydra, len(jobs))
            launches.record_launch(sweep, jobs)
        except OSError as error:
            launch.fail(str(files.unwritable(sweep, error, "hydra.sweep.dir")))
        except launch.MENDABLE as error:
            GlobalHydra.instance().clear()
            launch.fail(launch.explain(error, config.hydra.job.config_name))
        os.environ[files.LAUNCH] = secrets.token_hex(3)
        _launched.append((sweep, jobs, workers.launcher_kind(config.hydra)))


def _clear_up(sweep: Path, launcher: str) -> None:
    """After an interruption. Workers that are killed cannot do it themselves."""
    if launcher == "SlurmLauncher":
        terminal.warn("the jobs that Slurm has taken go on; scancel stops them")
        return
    if launcher == "LocalLauncher":
        workers.stop_local_jobs()
    for stage in list(sweep.rglob(f"{files.partial_prefix()}*")):
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def reported(next_command: str | None = None) -> Iterator[None]:
    """Around the command: if it ran a sweep, close with how its jobs ended."""
    _launched.clear()
    _own_jobs.clear()
    stopped = ""
    try:
        yield
    except KeyboardInterrupt:
        for sweep, _, kind in _launched:
            _clear_up(sweep, kind)
        raise
    except Exception as error:
        if not _launched or isinstance(error, BrokenPipeError):
            raise
        stopped = f"\n  The launcher stopped: {launch.explain(error).partition(chr(10))[0]}"
    if not _launched:
        return
    sweep, jobs, _ = _launched.pop()
    failures = defaultdict(list)
    for name, overrides in jobs.items():
        if problem := launches.job_error(sweep / name) or launches.job_problem(sweep / name):
            failures[problem].append(f"{overrides} ({name})".lstrip())
    failed = sum(map(len, failures.values()))
    if failed < len(jobs):
        terminal.say_where(sweep)
        if next_command:
            print(f"Report: {next_command} {terminal.shell_path(sweep)}", flush=True)
    if failed or stopped:
        lines = "".join(f"\n  {', '.join(names)}: {problem}" for problem, names in failures.items())
        launch.fail(
            f"{failed} of {len(jobs)} jobs left no result:{lines}{stopped}\nTo run only what is "
            f"missing, launch again with hydra.sweep.dir={terminal.shell_path(sweep)}"
        )
