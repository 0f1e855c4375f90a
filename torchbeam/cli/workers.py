"""Sharing a machine's cores and GPUs among the jobs of a sweep."""

import multiprocessing
import os
import re
import shlex
import signal
import threading
import time
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

from omegaconf import DictConfig, open_dict

_WORKERS = "TORCHBEAM_WORKERS"
_LAUNCHER = "TORCHBEAM_LAUNCHER"  # its process id
_WATCH_SECONDS = 0.5
_CLEARING_SECONDS = 3.0
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def gpus() -> int:
    from torchbeam.runtime.devices import gpu_count

    return gpu_count()


def _limit(variable: str) -> int | None:
    """The number of threads that the user has allowed. OpenMP's may be a list, by level."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else None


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


def stop_local_jobs() -> None:
    """submitit's would outlive the command."""
    import psutil

    children = psutil.Process().children(recursive=True)
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    psutil.wait_procs(children, timeout=1)


def share_machine(hydra: DictConfig, jobs: int) -> None:
    """Set what the workers inherit. Left alone, each would start a thread for every core.

    So many `jobs` can be at work at once.
    """
    launcher, kind = hydra.launcher, launcher_kind(hydra)
    if kind == "JoblibLauncher":
        asked = launcher.n_jobs if launcher.n_jobs > 0 else cores() + 1 + launcher.n_jobs
        workers = launcher.n_jobs = max(1, min(jobs, asked))  # A spare one would never end.
    elif kind == "LocalLauncher":
        # It starts a whole batch at once, and hides every GPU that was not asked for.
        if "max_batch_size" in hydra.sweeper:
            hydra.sweeper.max_batch_size = hydra.sweeper.max_batch_size or cores()
            jobs = min(jobs, hydra.sweeper.max_batch_size)
        launcher.gpus_per_node = launcher.gpus_per_node or gpus() or None
        workers, setup = jobs, ["trap '' INT"]  # We stop them.
        if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
            # It would count the GPUs from 0 again, and so hand out other people's.
            allowed = ",".join(visible.split(",")[: launcher.gpus_per_node])
            setup.append(f"export CUDA_VISIBLE_DEVICES={shlex.quote(allowed)}")
        with open_dict(launcher):
            launcher.setup = setup
    elif kind == "SlurmLauncher":
        workers = jobs
        if launcher.mem_per_cpu or launcher.mem_per_gpu:
            if (
                any(given.startswith("hydra.launcher.mem_gb=") for given in hydra.overrides.hydra)
                and launcher.mem_gb
            ):
                raise ValueError(
                    "Slurm takes one of hydra.launcher.mem_gb, mem_per_cpu and mem_per_gpu; give "
                    "one"
                )
            launcher.mem_gb = None
    else:
        return
    threads = (
        (launcher.cpus_per_task or 1) if kind == "SlurmLauncher" else max(1, cores() // workers)
    )
    threads = min(threads, _limit("OMP_NUM_THREADS") or threads)
    for name in _THREAD_VARIABLES:
        os.environ[name] = str(min(threads, _limit(name) or threads))
    os.environ[_WORKERS] = str(workers)
    if kind != "SlurmLauncher":
        os.environ[_LAUNCHER] = str(os.getpid())


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError:
        return False
    return True


def _end_after(launcher: int, parent: int) -> None:
    while os.getppid() == parent and _is_alive(launcher):
        time.sleep(_WATCH_SECONDS)
    os.kill(os.getpid(), signal.SIGTERM)  # A job at work then clears up.
    time.sleep(_CLEARING_SECONDS)
    os._exit(1)


@cache
def end_with_launcher() -> None:
    """In a local worker. A launcher that is killed outright cannot stop its workers itself."""
    launcher = int(os.environ.get(_LAUNCHER, os.getpid()))
    if launcher != os.getpid() and os.name == "posix":
        threading.Thread(target=_end_after, args=(launcher, os.getppid()), daemon=True).start()


def alone() -> bool:
    """Whether this job has the terminal to itself."""
    return os.environ.get(_WORKERS, "1") == "1"


def device_for(device: str, job_number: int) -> str:
    """Deal out the GPUs: by worker in a pool, where jobs end in any order, and else by job."""
    if device not in ("auto", "cuda") or not gpus():
        return device
    worker = re.search(r"-(\d+)$", multiprocessing.current_process().name)
    return f"cuda:{(int(worker[1]) if worker else job_number) % gpus()}"
