"""Choosing a device, and asking about it."""

import math
import os
import time
from contextlib import AbstractContextManager, nullcontext

import torch


def gpu_count() -> int:
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def pick_device(name: str) -> torch.device:
    """`auto` is CUDA where there is one. Never MPS, which lacks complex128 and complex solvers."""
    gpus = gpu_count()
    device = torch.device(("cuda" if gpus else "cpu") if name == "auto" else name)
    if device.type == "cuda" and not gpus:
        raise ValueError(
            f"device={name} needs CUDA, which this torch ({torch.__version__}) does not find; "
            "use device=cpu or device=auto, or install a CUDA build of torch"
        )
    if device.type == "cuda" and (device.index or 0) >= gpus:
        raise ValueError(f"device must be from cuda:0 to cuda:{gpus - 1}; got {name}")
    return device


def is_gpu(device: torch.device) -> bool:
    return device.type == "cuda"


def current(device: torch.device) -> AbstractContextManager[object]:
    """Triton launches on the current device, wherever the tensors are."""
    return torch.cuda.device(device) if device.type == "cuda" else nullcontext()


def total_memory(device: torch.device) -> float:
    """In bytes; infinite where the system does not say."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    if not hasattr(os, "sysconf"):
        return math.inf
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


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
