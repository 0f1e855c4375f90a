"""Which back end runs a beamformer, and what is said when the wanted one cannot."""

from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

import torch

from torchbeam.beamformers.auto import require_filled
from torchbeam.beamformers.base import Beamformer, bound_of, is_shipped
from torchbeam.engine.twin import kernel_name
from torchbeam.kernels.gpu import launching
from torchbeam.runtime import devices
from torchbeam.settings import notices
from torchbeam.settings.checks import BACKEND, MASKING, Rule, require

Masking = Literal["auto", "dense", "gather"]
Backend = Literal["auto", "numba", "triton", "torch"]
BEAMFORMER = Rule("an instance, such as Rls()", lambda v: isinstance(v, Beamformer))
_BOUND = Rule("a torchbeam.Bound", lambda v: v is None or hasattr(v, "select"))


def has_kernel(former: Beamformer, backend: str) -> bool:
    return is_shipped(former) and find_spec(kernel_name(former, backend)) is not None


def _why_no_kernel(
    former: Beamformer, device: torch.device, masking: str, backend: str
) -> str | None:
    bound, kind = bound_of(former), "compiled" if backend == "numba" else "Triton"
    if not has_kernel(former, backend):
        return f"{type(former).__name__} has no {kind} kernel"
    if bound is not None and not is_shipped(bound):
        return f"the bound {type(bound).__name__} has no {kind} kernel"
    if backend == "numba" and device.type != "cpu":
        return f"its kernels run on the CPU, and the device is {device}"
    if backend == "triton" and not (devices.is_gpu(device) or launching.is_interpreted()):
        return (
            f"its kernels need CUDA, or TRITON_INTERPRET=1 for a slow check, and the device is "
            f"{device}"
        )
    if masking != "auto":
        return f"masking={masking} asks for the torch path"
    if backend == "numba" and import_module("numba").config.DISABLE_JIT:
        return "NUMBA_DISABLE_JIT, or numba.config.DISABLE_JIT, is set"
    return None


def _refuse(backend: str, obstacle: str) -> ValueError:
    return ValueError(f"backend={backend} cannot be used: {obstacle}; use backend=auto or torch")


def fall_back(backend: str, obstacle: str, instead: str = "torch does the work") -> None:
    """Triton was to be used, and cannot be. Only `auto` may go on without it."""
    if backend != "auto":
        raise _refuse(backend, obstacle)
    notices.warn_of_machine(f"{obstacle}, so {instead}")


def can_use_triton(backend: str) -> bool:
    if obstacle := launching.why_no_triton():
        fall_back(backend, obstacle)
    return not obstacle


def pick_backend(former: Beamformer, device: torch.device, masking: str, backend: str) -> str:
    """The size of the job plays no part, so that a small run is the start of a large one.

    "triton" is still subject to the checks that `open_stream` makes.
    """
    require("masking", masking, MASKING)
    require("backend", backend, BACKEND)
    require("the beamformer", former, BEAMFORMER)
    require("its field bound, which makes it selective,", bound_of(former), _BOUND)
    require_filled(former)
    if backend == "torch":
        return backend
    native = "triton" if devices.is_gpu(device) else "numba"
    wanted = native if backend == "auto" else backend
    if obstacle := _why_no_kernel(former, device, masking, wanted):
        if backend != "auto":
            raise _refuse(backend, obstacle)
        return "torch"
    return wanted if wanted == "numba" or can_use_triton(backend) else "torch"


def backends_in_study(formers: Mapping[str, Beamformer], backend: str) -> dict[str, Any]:
    """Beside one with a Triton kernel, backend=triton leaves our other classes on torch."""
    mixes = backend == "triton" and any(has_kernel(f, backend) for f in formers.values())
    return {
        label: "torch" if mixes and is_shipped(f) and not has_kernel(f, backend) else backend
        for label, f in formers.items()
    }
