"""Picks the stream that advances a batch of trials: compiled, masked, block-wise or refitting."""

import os
from importlib.util import find_spec
from typing import Literal

import torch

from torchbeam.beamformers.base import Beamformer, bound_of, is_shipped, with_plain_numbers
from torchbeam.beamformers.blockwise import Blockwise
from torchbeam.beamformers.refitting import Refitting
from torchbeam.checks import BACKEND, MASKING, Rule, require
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.blocks import InBlocks
from torchbeam.engine.masked import EverySnapshot, Selective
from torchbeam.engine.refits import Refits
from torchbeam.engine.stream import Stream as Stream
from torchbeam.engine.stream import owned as owned

Masking = Literal["auto", "dense", "gather"]
Backend = Literal["auto", "numba", "torch"]
BEAMFORMER = Rule("an instance, such as Rls()", lambda v: isinstance(v, Beamformer))
_BOUND = Rule("a torchbeam.Bound", lambda v: v is None or hasattr(v, "select"))


def _kernel_name(former: Beamformer) -> str:
    return type(former).__module__.replace(".beamformers.", ".kernels.cpu.")


def _why_no_kernel(former: Beamformer, device: torch.device, masking: str) -> str | None:
    bound = bound_of(former)
    if not (is_shipped(former) and find_spec(_kernel_name(former))):
        return f"{type(former).__name__} has no compiled kernel"
    if bound is not None and not is_shipped(bound):
        return f"the bound {type(bound).__name__} has no compiled kernel"
    if device.type != "cpu":
        return f"kernels run on the CPU, and the device is {device}"
    if masking != "auto":
        return f"masking={masking} asks for the torch path"
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return "NUMBA_DISABLE_JIT is set"
    return None


def pick_backend(former: Beamformer, device: torch.device, masking: str, backend: str) -> str:
    """The size of the job plays no part, so that a small run is the start of a large one."""
    require("masking", masking, MASKING)
    require("backend", backend, BACKEND)
    require("the beamformer", former, BEAMFORMER)
    require("its field bound, which makes it selective,", bound_of(former), _BOUND)
    if backend == "torch":
        return backend
    obstacle = _why_no_kernel(former, device, masking)
    if obstacle and backend == "numba":
        raise ValueError(f"backend=numba cannot be used: {obstacle}; use backend=auto or torch")
    return "torch" if obstacle else "numba"


def open_stream(
    former: Beamformer,
    feasible: FeasibleSet,
    trials: int,
    masking: Masking = "auto",
    backend: Backend = "auto",
) -> Stream:
    """A stream in the precision and on the device of `feasible`."""
    device = feasible.basis.device
    former = former if torch.is_grad_enabled() else with_plain_numbers(former)
    if pick_backend(former, device, masking, backend) == "numba":
        from torchbeam.engine.compiled import Compiled

        return Compiled(former, feasible, trials, _kernel_name(former))
    if isinstance(former, Blockwise):
        return InBlocks(former, feasible, trials)
    if isinstance(former, Refitting):
        # Its eigensolver waits for a GPU in any case.
        return Refits(former, feasible, trials, masking != "dense" and device.type != "meta")
    bound = bound_of(former)
    if bound is None:
        return EverySnapshot(former, feasible, trials)
    gather = device.type == "cpu" if masking == "auto" else masking == "gather"
    return Selective(former, feasible, trials, bound, gather)


def pilot_snapshots(former: Beamformer, sensors: int) -> int:
    """How many of the first snapshots `Stream.start_bound` wants."""
    bound = bound_of(former)
    return bound.pilot_snapshots(sensors) if bound else 0
