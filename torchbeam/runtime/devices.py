"""Choosing a device, and what happens when a GPU fails."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import NamedTuple, TypeVar

import torch

from torchbeam.runtime import workers
from torchbeam.settings import notices
from torchbeam.settings.notices import DeviceError

_T = TypeVar("_T")
CPU = torch.device("cpu")
_LONGEST_CAUSE = 200  # characters, so that a message stays one line
# What torch's errors from CUDA and its libraries hold, and those of code written for a CPU.
_SIGNS_OF_CUDA = ("cuda error", "cublas", "cusolver", "cufft", "[cuda]")
_SIGNS_OF_MIXING = ("on the same device", "device type tensor to numpy")
_GPU_ERRORS = (RuntimeError, TypeError, DeviceError)
_MAKE_ROOM = "free its memory, lower memory_gb, or pick another GPU with CUDA_VISIBLE_DEVICES"
# By a phrase in the cause; the first that fits.
_REMEDIES = {
    "no kernel image": "install a build of torch that has code for this GPU, from pytorch.org",
    "out of memory": _MAKE_ROOM,
    "alloc_failed": _MAKE_ROOM,
    "busy or unavailable": "free the GPU, or pick another with CUDA_VISIBLE_DEVICES",
    "forked subprocess": "start the workers with multiprocessing's spawn method",
    "driver": "update the NVIDIA driver, or install a build of torch for an older CUDA",
    "illegal": "start a new process, with backend=torch",
    **dict.fromkeys(_SIGNS_OF_MIXING, "let your own class keep its tensors on the data's device"),
}
_USUAL_REMEDY = "check the GPU with nvidia-smi, and that this build of torch suits its driver"


class Obstacle(NamedTuple):
    """Why a GPU cannot do the work."""

    cause: str
    remedy: str

    @classmethod
    def of(cls, problem: BaseException) -> "Obstacle":
        cause = first_line(problem)
        if isinstance(problem, DeviceError):
            cause, _, remedy = str(problem).rpartition("; ")
            return cls(cause, remedy)
        remedies = (remedy for phrase, remedy in _REMEDIES.items() if phrase in cause.lower())
        return cls(cause, next(remedies, _USUAL_REMEDY))


def first_line(problem: BaseException) -> str:
    """torch puts the cause first, and advice on debugging after it."""
    return str(problem).strip().partition("\n")[0][:_LONGEST_CAUSE].rstrip(". ")


def is_out_of_memory(error: BaseException) -> bool:
    """No room for CUDA's own context is not an OutOfMemoryError."""
    is_from_allocator = isinstance(error, torch.cuda.OutOfMemoryError)
    return is_from_allocator or (isinstance(error, RuntimeError) and "out of memory" in str(error))


def _is_from_gpu(error: BaseException) -> bool:
    text = str(error).lower()
    return (
        isinstance(error, DeviceError)
        or is_out_of_memory(error)
        or any(sign in text for sign in _SIGNS_OF_CUDA + _SIGNS_OF_MIXING)
    )


def _count_gpus() -> tuple[int, Obstacle | None]:
    """With none, torch's warning says why, if there is a driver at all."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if count or not said:
        return count, None
    return 0, Obstacle.of(Warning(said[0].message))


def gpu_count() -> int:
    return notices.remembered("GPUs", _count_gpus)[0]


def _try_out(device: torch.device) -> Obstacle | None:
    """torch counts a GPU that is full, or for which it has no code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The error says the same, in one line.
            torch.ones(1, device=device).add_(1).item()
    except Exception as error:
        return Obstacle.of(error)
    return None


def _obstacles() -> dict[torch.device, Obstacle | None]:
    """Of the GPUs that this call has tried. A later call may find one free again."""
    return notices.remembered("obstacles", dict)


def obstacle_on(device: torch.device) -> Obstacle | None:
    count, no_driver = notices.remembered("GPUs", _count_gpus)
    if not count:
        absent = Obstacle(
            f"this torch ({torch.__version__}) finds no CUDA device",
            "check the driver with nvidia-smi, and CUDA_VISIBLE_DEVICES"
            if torch.version.cuda
            else "install a CUDA build of torch",
        )
        return no_driver or absent
    if (device.index or 0) >= count:
        raise ValueError(f"device must be from cuda:0 to cuda:{count - 1}; got {device}")
    tried = _obstacles()
    if device not in tried:
        tried[device] = _try_out(device)
    return tried[device]


def _refusal(name: str, obstacle: Obstacle) -> DeviceError:
    return DeviceError(
        f"device={name} cannot be used: {obstacle.cause}; {obstacle.remedy}, or use device=cpu"
    )


def warn_of_cpu(obstacle: Obstacle) -> None:
    notices.warn_of_machine(
        f"the CPU does the work, since the GPU cannot ({obstacle.cause}); to use it, "
        f"{obstacle.remedy}"
    )


def warn_of_no_free_gpu() -> None:
    failed = [obstacle for obstacle in _obstacles().values() if obstacle]
    warn_of_cpu(failed[0] if failed else Obstacle("it is out of memory", _MAKE_ROOM))


def pick_device(name: str, backend: str = "auto") -> torch.device:
    """`auto` is a GPU that works, or else the CPU.

    It is never MPS, which lacks complex128 and complex solvers.
    """
    if name == "cpu" or (name == "auto" and backend == "numba"):
        return CPU
    seat = workers.seat(gpu_count) if name in ("auto", "cuda") else name
    if seat == "cpu" and name == "auto":
        return CPU
    device = torch.device("cuda" if seat in (None, "cpu") else seat)
    if name == "auto" and notices.remembered("GPUs", _count_gpus) == (0, None):
        return CPU  # There is no GPU, and so nothing to mend.
    if not (obstacle := obstacle_on(device)):
        return device
    if name != "auto":
        raise _refusal(name, obstacle)
    warn_of_cpu(obstacle)
    return CPU


@contextmanager
def refusing_failures(name: str, device: torch.device) -> Iterator[None]:
    """For work that cannot be done again on the CPU."""
    try:
        yield
    except _GPU_ERRORS as error:
        if device.type == "cuda" and _is_from_gpu(error):
            raise _refusal(name, Obstacle.of(error)) from error
        raise


def run_on(name: str, work: Callable[[torch.device], _T], backend: str = "auto") -> _T:
    """If the GPU that `auto` has taken fails or runs full, the CPU starts the work anew."""
    device = pick_device(name, backend)
    if device.type != "cuda":
        return work(device)
    if name != "auto":
        with refusing_failures(name, device):
            return work(device)
    try:
        return work(device)
    except _GPU_ERRORS as error:
        if not _is_from_gpu(error):
            raise
        obstacle = _obstacles()[device] = Obstacle.of(error)
    warn_of_cpu(obstacle)
    return work(CPU)


def is_gpu(device: torch.device) -> bool:
    return device.type == "cuda"


def is_spoilt(device: torch.device) -> bool:
    """After an illegal access, CUDA fails at everything until the process ends."""
    try:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
    except RuntimeError:
        return True
    return False


def current(device: torch.device) -> AbstractContextManager[object]:
    """Triton launches on the current device, wherever the tensors are."""
    return torch.cuda.device(device) if device.type == "cuda" else nullcontext()


def usable_memory(device: torch.device) -> float:
    """In bytes: what is free on a GPU, and all of the host's; infinite if it does not say."""
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        with current(device):
            return torch.cuda.mem_get_info(torch.cuda.current_device())[0] + cached
    if not hasattr(os, "sysconf"):
        return math.inf
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def require_room(device: torch.device, needed_bytes: float) -> None:
    if device.type == "cuda" and needed_bytes > (free := usable_memory(device)):
        raise DeviceError(
            f"it is out of memory, with {free / 1e9:.2f} GB free where {needed_bytes / 1e9:,.2f} "
            "are needed; free its memory, or pick another GPU with CUDA_VISIBLE_DEVICES"
        )


def free_gpus(wanted: list[str]) -> dict[str, float]:
    """The free bytes on each GPU that works, among those that these devices may mean."""
    names = [f"cuda:{index}" for index in range(gpu_count())]
    if not {"auto", "cuda"} & set(wanted):
        names = [name for name in names if name in wanted]
    working = [name for name in names if not obstacle_on(torch.device(name))]
    return {name: usable_memory(torch.device(name)) for name in working}


class Stopwatch:
    """Adds up the time of `with` blocks. On CUDA it uses events, so that timing never waits."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._marks: list = []

    def _mark(self) -> None:
        if self._device.type == "cuda":
            event = torch.cuda.Event(enable_timing=True)
            event.record(torch.cuda.current_stream(self._device))
            self._marks.append(event)
        else:
            self._marks.append(time.perf_counter())

    def __enter__(self) -> None:
        self._mark()

    def __exit__(self, *_: object) -> None:
        self._mark()

    def seconds(self) -> float:
        spans = zip(self._marks[::2], self._marks[1::2], strict=True)
        if self._device.type != "cuda":
            return sum(stop - start for start, stop in spans)
        torch.cuda.synchronize(self._device)
        return sum(start.elapsed_time(stop) for start, stop in spans) / 1000
