"""Sizing Hydra's launchers to the machine."""

import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from omegaconf import DictConfig, open_dict

from torchbeam.runtime import workers
from torchbeam.runtime.workers import USUAL_WORKERS_A_GPU, cores
from torchbeam.settings import checks, notices

Configs = Sequence[Mapping[str, Any]]
_USUAL_MEMORY_GB = 1.0  # for a job that has no such key


def launcher_kind(hydra: Any) -> str:
    return hydra.launcher._target_.rpartition(".")[2]


def require_no_launcher(hydra: Any) -> None:
    """Without -m, Hydra runs the job in this process, whichever launcher was chosen."""
    if launcher_kind(hydra) == "SlurmLauncher":
        raise ValueError(
            "launcher=slurm submits only with -m, and this would run on the login node; add -m"
        )
    if launcher_kind(hydra) != "BasicLauncher":
        warnings.warn("the launcher has no effect without -m; this runs here", stacklevel=1)


def _gpus_asked_for(configs: Configs) -> list[str]:
    named = [str(job.get("device")) for job in configs if job.get("backend") != "numba"]
    return [name for name in named if checks.DEVICE.holds(name) and name != "cpu"]


def _gpu_count(configs: Configs) -> int:
    if not _gpus_asked_for(configs):
        return 0
    from torchbeam.runtime import devices

    return devices.gpu_count()


def _deal(configs: Configs, at_once: int, given_by: str | None) -> tuple[int, list[str]]:
    """How many workers to start, of at most `at_once`, and the device of each.

    `given_by` is the key with which the user has chosen that number.
    """
    if not _gpu_count(configs):
        return at_once, []
    from torchbeam.runtime import devices

    wanted = _gpus_asked_for(configs)
    budgets = [job["memory_gb"] for job in configs if checks.POSITIVE.holds(job.get("memory_gb"))]
    free_bytes = devices.free_gpus(wanted)
    most = at_once if given_by else USUAL_WORKERS_A_GPU
    seats = workers.gpu_seats(free_bytes, max(budgets, default=_USUAL_MEMORY_GB), most)[:at_once]
    may_take_cpu = set(wanted) == {"auto"}
    if not seats and may_take_cpu:
        devices.warn_of_no_free_gpu()
        return at_once, ["cpu"]
    if not seats:
        return 1, []  # Each job is refused, with the cause.
    if not given_by or len(seats) == at_once:
        return len(seats), seats
    outcome = "the others take the CPU" if may_take_cpu else "they may run out of memory"
    notices.warn_of_machine(
        f"the GPUs have room for {len(seats)} of the {at_once} workers, so {outcome}; lower "
        f"{given_by} or memory_gb"
    )
    return at_once, seats + ["cpu"] * (at_once - len(seats)) if may_take_cpu else seats


def _share_joblib(launcher: DictConfig, configs: Configs, jobs: int) -> tuple[int, list[str]]:
    is_given = launcher.n_jobs > 0
    asked = launcher.n_jobs if is_given else cores() + 1 + launcher.n_jobs
    at_once = max(1, min(jobs, asked))  # A spare worker would never end.
    launcher.n_jobs, seats = _deal(configs, at_once, "hydra.launcher.n_jobs" if is_given else None)
    return launcher.n_jobs, seats


def _share_submitit(hydra: DictConfig, configs: Configs, jobs: int) -> tuple[int, list[str]]:
    """It starts a whole batch at once, and hides every GPU that was not asked for."""
    launcher = hydra.launcher
    if "max_batch_size" in hydra.sweeper:
        given = hydra.sweeper.max_batch_size
        given_by = "hydra.sweeper.max_batch_size" if given else None
        at_once, seats = _deal(configs, min(jobs, given or cores()), given_by)
        hydra.sweeper.max_batch_size = at_once
    else:
        at_once, seats = _deal(configs, jobs, "hydra.sweeper.n_jobs")
    launcher.gpus_per_node = launcher.gpus_per_node or _gpu_count(configs) or None
    if launcher.gpus_per_node:
        shown = ["cpu", *(f"cuda:{index}" for index in range(launcher.gpus_per_node))]
        seats = [seat for seat in seats if seat in shown]
    setup = ["trap '' INT"]  # We stop them.
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        # It would count the GPUs from 0 again, and so hand out other people's.
        allowed = ",".join(visible.split(",")[: launcher.gpus_per_node])
        setup.append(f"export CUDA_VISIBLE_DEVICES={shlex.quote(allowed)}")
    with open_dict(launcher):
        launcher.setup = setup
    return at_once, seats


def _keep_one_memory_flag(hydra: DictConfig) -> None:
    launcher = hydra.launcher
    if not (launcher.mem_per_cpu or launcher.mem_per_gpu):
        return
    is_given = any(given.startswith("hydra.launcher.mem_gb=") for given in hydra.overrides.hydra)
    if is_given and launcher.mem_gb:
        raise ValueError(
            "Slurm takes one of hydra.launcher.mem_gb, mem_per_cpu and mem_per_gpu; give one"
        )
    launcher.mem_gb = None


def share_machine(hydra: DictConfig, configs: Configs, jobs: int) -> None:
    """So many `jobs` can be at work at once, each with one of these `configs`."""
    kind = launcher_kind(hydra)
    if kind == "SlurmLauncher":
        _keep_one_memory_flag(hydra)
        workers.brief(jobs, hydra.launcher.cpus_per_task or 1, [], is_local=False)
        return
    if kind == "JoblibLauncher":
        at_once, seats = _share_joblib(hydra.launcher, configs, jobs)
    elif kind == "LocalLauncher":
        at_once, seats = _share_submitit(hydra, configs, jobs)
    else:
        return
    workers.brief(at_once, max(1, cores() // at_once), seats, is_local=True)
