"""Before a sweep, records its jobs; after it, names those that left no result."""

import os
import secrets
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.global_hydra import GlobalHydra
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from torchbeam.cli import launch, planning, workers
from torchbeam.reporting import files, terminal
from torchbeam.runtime.workers import stop_children
from torchbeam.studies import identity, launches

NEW_FOLDER = "set hydra.sweep.dir to a new folder"


class _Launch(NamedTuple):
    sweep: Path
    launcher: str
    # Each job's folder, with its swept overrides. None if the sweeper chooses them as it goes.
    jobs: dict[str, str] | None
    earlier_failures: set[tuple[Path, int]]
    wants_report: bool


# Hydra builds the callback itself, so this is how the command learns what was launched.
_launched: list[_Launch] = []
_run_folder_is_new = False
# The jobs that this process will run itself, by folder.
_own_jobs: dict[Path, planning.Job] = {}


def has_made_run_folder() -> bool:
    return _run_folder_is_new


def jobs_after(job: Path) -> dict[Path, dict[str, Any]]:
    """Those that this process will run next, with their configs."""
    folders = list(_own_jobs)
    later = folders[folders.index(job) + 1 :] if job in folders else []
    return {folder: _own_jobs[folder].config for folder in later}


def overrides_of(job: Path) -> list[str]:
    return _own_jobs[job].overrides


def _start_grid(config: DictConfig, sweep: Path) -> dict[str, str]:
    jobs = planning.plan_jobs(config, sweep, NEW_FOLDER)
    workers.share_machine(config.hydra, [job.config for job in jobs], len(jobs))
    swept = {os.path.relpath(job.folder, sweep): " ".join(job.swept) for job in jobs}
    for job in jobs:
        job.folder.mkdir(parents=True, exist_ok=True)  # Its worker finds it by the digest.
    launches.record_launch(sweep, swept, "hydra.sweep.dir")
    if workers.launcher_kind(config.hydra) == "BasicLauncher":
        _own_jobs.update({job.folder: job for job in jobs})
    return swept


def _failures_in(sweep: Path) -> set[tuple[Path, int]]:
    return {(path.parent, path.stat().st_mtime_ns) for path in sweep.glob(f"*/{launches.ERROR}")}


class PlanSweep(Callback):
    def on_run_start(self, config: DictConfig, **kwargs: Any) -> None:
        global _run_folder_is_new
        with suppress(*launch.MENDABLE):
            _run_folder_is_new = False
            _run_folder_is_new = not Path(config.hydra.run.dir).exists()

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        sweep = Path(config.hydra.sweep.dir).absolute()
        jobs = None
        # Hydra turns a callback's exception into a warning and carries on, so exit here.
        try:
            if config.hydra.sweeper._target_.endswith("BasicSweeper"):
                jobs = _start_grid(config, sweep)
            else:
                planning.aim_sweeper(config)
                at_once = config.hydra.sweeper.get("n_jobs", 1)
                running = {key: config.get(key) for key in ("device", "backend", "memory_gb")}
                workers.share_machine(config.hydra, [running], at_once)
        except OSError as error:
            launch.fail(str(files.unwritable(sweep, error, "hydra.sweep.dir")))
        except launch.MENDABLE as error:
            GlobalHydra.instance().clear()
            launch.fail(launch.explain(error, config.hydra.job.config_name))
        os.environ[files.LAUNCH] = secrets.token_hex(3)
        launcher = workers.launcher_kind(config.hydra)
        wants_report = config.get("report") is True
        _launched.append(_Launch(sweep, launcher, jobs, _failures_in(sweep), wants_report))


def _clear_up(launched: _Launch) -> None:
    """After an interruption. Workers that are killed cannot do it themselves."""
    if launched.launcher == "SlurmLauncher":
        terminal.warn("the jobs that Slurm has taken go on; scancel stops them")
        return
    if launched.launcher == "LocalLauncher":
        stop_children()
    for stage in list(launched.sweep.rglob(f"{files.partial_prefix()}*")):
        shutil.rmtree(stage, ignore_errors=True)


def _jobs_of(launched: _Launch) -> dict[str, str]:
    if launched.jobs is not None:
        return launched.jobs
    failed = [folder for folder, _ in _failures_in(launched.sweep) - launched.earlier_failures]
    finished = [path.parent for path in launched.sweep.glob(f"*/{files.SUMMARY}")]
    return {folder.name: "" for folder in sorted([*failed, *finished])}


@contextmanager
def reported(report: Callable[[Path], None] | None = None) -> Iterator[None]:
    """Around the command: if it ran a sweep, close with how its jobs ended.

    A command whose sweeps have reports gives the function that makes one.
    """
    _launched.clear()
    _own_jobs.clear()
    identity.forget()
    stopped = ""
    try:
        yield
    except KeyboardInterrupt:
        for launched in _launched:
            _clear_up(launched)
        raise
    except Exception as error:
        if not _launched or isinstance(error, BrokenPipeError) or not _jobs_of(_launched[-1]):
            raise
        stopped = f"\n  The launcher stopped: {launch.explain(error).partition(chr(10))[0]}"
    if not _launched:
        return
    launched = _launched.pop()
    sweep = launched.sweep
    jobs = _jobs_of(launched)
    failures = defaultdict(list)
    for name, overrides in jobs.items():
        if problem := launches.job_error(sweep / name) or launches.job_problem(sweep / name):
            failures[problem].append(f"{overrides} ({name})".lstrip())
    failed = sum(map(len, failures.values()))
    if failed < len(jobs):
        terminal.say_where(sweep)
        if report and launched.wants_report:
            report(sweep)
        elif report:
            print(f"Report: torchbeam-report {terminal.shell_path(sweep)}", flush=True)
    if failed or stopped:
        lines = "".join(f"\n  {', '.join(names)}: {problem}" for problem, names in failures.items())
        launch.fail(
            f"{failed} of {len(jobs)} jobs left no result:{lines}{stopped}\nTo run only what is "
            f"missing, launch again with hydra.sweep.dir={terminal.shell_path(sweep)}"
        )
