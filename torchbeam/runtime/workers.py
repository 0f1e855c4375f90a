"""Sharing a machine's cores and GPUs among the worker processes of a sweep. Free of torch.

The launcher decides, and tells its workers through their environment.
"""

import multiprocessing
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache

_WORKERS = "TORCHBEAM_WORKERS"
_LAUNCHER = "TORCHBEAM_LAUNCHER"  # its process id
_SEATS = "TORCHBEAM_SEATS"  # a device for each worker, with commas between
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_WATCH_SECONDS = 0.5
_CLEARING_SECONDS = 3.0
# Processes take turns on a GPU. A second uses it while the first draws its figures.
USUAL_WORKERS_A_GPU = 2
# Allowed for a process's CUDA context and torch's libraries, beside its tensors.
_CONTEXT_BYTES = 0.75e9
_job_number: ContextVar[int] = ContextVar("job number", default=0)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def gpu_seats(free_bytes: Mapping[str, float], memory_gb: float, most: int) -> list[str]:
    """A GPU's name for each worker that it can hold, up to `most`, with the GPUs in turn.

    One worker fits wherever its context does, since it sizes its batches to what is free.
    """
    held = {
        gpu: max(1, int(free // (_CONTEXT_BYTES + memory_gb * 1e9)))
        for gpu, free in free_bytes.items()
        if free > _CONTEXT_BYTES
    }
    return [gpu for turn in range(most) for gpu, count in held.items() if turn < count]


def _limit(variable: str) -> int | None:
    """The number of threads that the user has allowed. OpenMP's may be a list, by level."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() else None


def brief(workers: int, threads: int, seats: Sequence[str], is_local: bool) -> None:
    """Set what the workers inherit. Left alone, each would start a thread for every core."""
    threads = min(threads, _limit("OMP_NUM_THREADS") or threads)
    for name in _THREAD_VARIABLES:
        os.environ[name] = str(min(threads, _limit(name) or threads))
    os.environ[_WORKERS] = str(workers)
    os.environ[_SEATS] = ",".join(seats)
    if is_local:
        os.environ[_LAUNCHER] = str(os.getpid())


def alone() -> bool:
    """Whether this job has the terminal to itself."""
    return os.environ.get(_WORKERS, "1") == "1"


@contextmanager
def on_job(number: int) -> Iterator[None]:
    token = _job_number.set(number)
    try:
        yield
    finally:
        _job_number.reset(token)


def seat(count_gpus: Callable[[], int]) -> str | None:
    """The device that this worker was dealt; None outside a parallel sweep.

    It goes by the worker in a pool, where jobs end in any order, and else by the job.
    """
    seats = [name for name in os.environ.get(_SEATS, "").split(",") if name]
    if not seats and not alone():  # Slurm's launcher does not see the node.
        seats = [f"cuda:{index}" for index in range(count_gpus())]
    if not seats:
        return None
    worker = re.search(r"-(\d+)$", multiprocessing.current_process().name)
    return seats[(int(worker[1]) if worker else _job_number.get()) % len(seats)]


def stop_children() -> None:
    """submitit's local jobs would outlive the command."""
    import psutil

    children = psutil.Process().children(recursive=True)
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    psutil.wait_procs(children, timeout=1)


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
