"""Picks the stream that advances a batch of trials: a kernel, masked, block-wise or refitting."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext

import torch

from torchbeam.beamformers.base import (
    Beamformer,
    bound_of,
    is_shipped,
    with_plain_numbers,
    with_tensors_on,
)
from torchbeam.beamformers.blockwise import Blockwise
from torchbeam.beamformers.per_trial import PerTrial
from torchbeam.beamformers.refitting import Refitting
from torchbeam.constraints import FeasibleSet
from torchbeam.engine import backends, first_use
from torchbeam.engine.backends import BEAMFORMER as BEAMFORMER
from torchbeam.engine.backends import Backend as Backend
from torchbeam.engine.backends import Masking as Masking
from torchbeam.engine.backends import pick_backend as pick_backend
from torchbeam.engine.blocks import InBlocks
from torchbeam.engine.masked import EverySnapshot, Selective
from torchbeam.engine.refits import Refits
from torchbeam.engine.stream import Stream as Stream
from torchbeam.engine.stream import owned as owned
from torchbeam.runtime import devices, isolation


def _fused(former: Beamformer, feasible: FeasibleSet, trials: int, backend: str) -> Stream | None:
    from torchbeam.engine.fused import Fused

    stream = Fused(former, feasible, trials)
    obstacle = (
        first_use.why_not_trusted(stream)
        if stream.fits
        else f"the state of {type(former).__name__} on {feasible.sensors} sensors does not fit "
        "the registers of its Triton kernel"
    )
    if obstacle:
        backends.fall_back(backend, obstacle)
    return None if obstacle else stream


def defaults_for(
    formers: Iterable[Beamformer], device: torch.device = devices.CPU
) -> AbstractContextManager[None]:
    """Around the work of these beamformers: a user's own class keeps the user's defaults."""
    parts = [part for former in formers for part in (former, bound_of(former)) if part is not None]
    is_ours = all(is_shipped(part) and not isinstance(part, PerTrial) for part in parts)
    return nullcontext() if is_ours else isolation.callers_defaults(device)


def open_stream(
    former: Beamformer,
    feasible: FeasibleSet,
    trials: int,
    masking: Masking = "auto",
    backend: Backend = "auto",
) -> Stream:
    """A stream in the precision and on the device of `feasible`."""
    device = feasible.basis.device
    former = (
        with_tensors_on(former, device) if torch.is_grad_enabled() else with_plain_numbers(former)
    )
    picked = pick_backend(former, device, masking, backend)
    if picked == "numba":
        from torchbeam.engine.compiled import Compiled

        return Compiled(former, feasible, trials)
    if picked == "triton" and (stream := _fused(former, feasible, trials, backend)):
        return stream
    if isinstance(former, Blockwise):
        in_blocks = InBlocks(former, feasible, trials)
        in_blocks.may_use_kernel = backend == "auto"
        return in_blocks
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
