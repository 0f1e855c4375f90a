"""`beamform`: run a beamformer over data, whole or in pieces."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Any

import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.beamformers.base import Beamformer, bound_of, is_shipped, with_plain_numbers
from torchbeam.bounds import resumed
from torchbeam.constraints import FeasibleSet, as_constraints, broadcast
from torchbeam.metrics import has_diverged
from torchbeam.runtime import threads
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import notices
from torchbeam.settings.checks import FLAG, require, whole

STATE_FORMAT = 1
_SAVED = {"format", "kind", "snapshots", "quiescent", "beamformer", "bound"}


@dataclass(frozen=True)
class Result:
    """What `beamform` gives: tensors for a tensor, and NumPy arrays for anything else.

    Attributes:
        output: [..., snapshots]: y = wᴴx, each formed before its update.
        updated: [..., snapshots]: whether that snapshot was used.
        weights: [..., m], after the last snapshot.
        diverged: [...]: the trials whose weights or output are of no use. A RuntimeWarning names
            the first, and the cause.
        state: Carries on the stream, with the fields that the beamformer and its bound then have.
            `torch.save` can store it.
        backend: What ran: "numba", "triton" or "torch".
    """

    output: Any
    updated: Any
    weights: Any
    diverged: Any
    state: dict[str, Any]
    backend: str | None = None


@isolated
def beamform(
    former: Beamformer,
    x: Any,
    steering: Any,
    *,
    gamma: complex = 1.0,
    state: dict[str, Any] | None = None,
    masking: engine.Masking = "auto",
    backend: engine.Backend = "auto",
    differentiable: bool = False,
) -> Result:
    """Run `former` over x [..., snapshots, m], a complex tensor or NumPy array.

    `steering` is a vector [..., m], for the constraint wᴴa = `gamma`, or `Constraints`. Its leading
    dimensions broadcast with those of x, and each entry of the result is an independent trial.
    The result has the precision and device of x, and no input is changed.

    With `differentiable`, gradients flow to x, the steering, any parameter that is a tensor, and
    back through `state`; which snapshots update counts as a constant. Without it there are none.

    `state` carries on from an earlier result. `backend="auto"` takes the device's kernel where
    there is one; "numba" (CPU) and "triton" (GPU) insist on it, and "torch" runs the class itself.
    `masking` picks the torch path too, and how it applies selective updates: "gather" (the CPU's
    default) works on the masked trials only, and "dense" (a GPU's) never waits for the device.

    >>> import torchbeam as tb
    >>> x = torch.ones(3, 100, 8, dtype=torch.complex64)
    >>> tb.beamform(tb.SmRls(), x, tb.Array.ula(8).steering(60.0)).weights.shape
    torch.Size([3, 8])
    """
    data = tensors.as_tensor(x, "x")
    constraints = as_constraints(steering, gamma, data.shape[-1] if data.ndim else None)
    m = constraints.sensors
    if data.dtype not in (torch.complex64, torch.complex128):
        raise ValueError(f"x must be complex baseband, complex64 or complex128; got {data.dtype}")
    if data.ndim < 2 or data.shape[-1] != m:
        raise ValueError(
            f"x must be [..., snapshots, {m}] to fit the steering vector; got {list(data.shape)}"
        )
    leading, snapshots = broadcast(data.shape[:-2], constraints.leading), data.shape[-2]
    trials = math.prod(leading)
    if not trials:
        raise ValueError(f"x must hold at least one trial; got {list(data.shape)}")
    data = data.expand(*leading, snapshots, m).reshape(trials, snapshots, m)
    require("differentiable", differentiable, FLAG)
    if differentiable:
        _require_differentiable(former, masking, backend)
        masking = "dense"
    else:
        data = data.detach()
    compiled = engine.pick_backend(former, data.device, masking, backend) == "numba"

    with (
        threads.torch_threads(1) if compiled else nullcontext(),
        torch.set_grad_enabled(differentiable and torch.is_grad_enabled()),
        engine.defaults_for([former], data.device),
    ):
        feasible = FeasibleSet.of(constraints, leading).to(data)
        output = data.new_empty(trials, snapshots)
        with nullcontext() if differentiable else torch.inference_mode():
            stream = engine.open_stream(former, feasible, trials, masking, backend)
            if state is None:
                stream.start_bound(data[:, : engine.pilot_snapshots(former, m)])
            else:
                _resume(stream, state)
            updated = stream.advance(data.transpose(0, 1), output.T)
            weights = stream.weights()
        stream.check_solved()
        # Once for a stream. Before 2m snapshots every spectrum has narrow peaks.
        for doubt in stream.doubts() if state is None and snapshots >= 2 * m else ():
            notices.warn(doubt)

        total = output.detach().sum(1).abs()
        diverged = (
            has_diverged(weights, feasible.quiescent)
            | ~total.isfinite()
            | stream.is_out_of_range(total)
        )
        if not diverged.is_meta and diverged.any():
            _warn_of(diverged, data, stream)
        updated, weights = (
            part.clone(memory_format=torch.contiguous_format) for part in (updated.T, weights)
        )
        output, updated, weights, diverged = (
            tensors.like(data if differentiable else x, part.view(leading + part.shape[1:]))
            for part in (output, updated, weights, diverged)
        )
        return Result(output, updated, weights, diverged, _save(stream), stream.backend)


def _require_differentiable(former: Beamformer, masking: str, backend: str) -> None:
    require("the beamformer", former, engine.BEAMFORMER)
    if not type(former).differentiable:
        raise ValueError(
            f"{type(former).__name__} is not differentiable; Sg, SmSg, JioSg, JioSmSg, Rls, SmRls "
            "and Smi are, and so is a class of your own that sets differentiable = True"
        )
    if backend in ("numba", "triton") or masking not in ("auto", "dense"):
        raise ValueError(
            "differentiable=True runs on torch's dense path; leave out backend and masking"
        )


def _kind(stream: engine.Stream) -> str:
    parts = (stream.former, bound_of(stream.former))
    return " with ".join(type(part).__name__ for part in parts if part is not None)


def _save(stream: engine.Stream) -> dict[str, Any]:
    alpha = getattr(with_plain_numbers(bound_of(stream.former)), "alpha", None)
    return {
        "alpha": float(alpha) if isinstance(alpha, Real) else None,
        "format": STATE_FORMAT,
        "kind": _kind(stream),
        "snapshots": stream.snapshots,
        "quiescent": stream.feasible.quiescent.clone(),
        "beamformer": engine.owned(stream.state),
        "bound": engine.owned(stream.bound_state),
    }


def _resume(stream: engine.Stream, saved: Any) -> None:
    is_whole = isinstance(saved, dict) and saved.keys() >= _SAVED
    if not (is_whole and saved["format"] == STATE_FORMAT and whole(0).holds(saved["snapshots"])):
        raise ValueError("state must be the .state of a result from this or an earlier release")
    if saved["kind"] != _kind(stream):
        raise ValueError(f"state comes from {saved['kind']} and cannot carry on {_kind(stream)}")
    quiescent = stream.feasible.quiescent
    old, new = (
        {name: (value.shape, value.dtype) for name, value in state.items()}
        for state in (saved["beamformer"], stream.state)
    )
    real = ((stream.trials,), quiescent.real.dtype)
    # A kernel trusts these shapes.
    held = {name: (value.shape, value.dtype) for name, value in saved["bound"].items()}
    is_ours = (bound := bound_of(stream.former)) is None or is_shipped(bound)
    odd_bound = is_ours and held != dict.fromkeys(bound._entries if bound else (), real)
    if old != new or odd_bound:
        raise ValueError(
            "state does not fit: the trials, sensors, rank and precision must stay as they were"
        )
    if not quiescent.is_meta:
        moved = tensors.norm(saved["quiescent"].to(quiescent) - quiescent) / tensors.norm(quiescent)
        if (moved > 1e-5).any():
            raise ValueError("state comes from other steering; keep it, or start without a state")
    state, bound_state = (
        {name: value.to(quiescent.device) for name, value in saved[part].items()}
        for part in ("beamformer", "bound")
    )
    if bound and is_ours:
        bound_state = resumed(bound, bound_state, saved.get("alpha"))
    stream.resume(state, bound_state, saved["snapshots"])


def _warn_of(diverged: Tensor, data: Tensor, stream: engine.Stream) -> None:
    first = int(diverged.nonzero()[0])
    size = data[first].abs().amax() * data.shape[1] ** 0.5 if data.shape[1] else data.real.sum()
    cause = "its step may be too large, or its bound too low, for data of this size"
    if not data[first].isfinite().all():
        cause = "its data holds NaN or infinity"
    elif stream.is_out_of_range(size) or stream.is_out_of_range(size / 1e3):
        cause = f"its data is too large or too small for {data.dtype}; scale it toward 1"
    notices.warn_as_written(
        f"{int(diverged.sum())} of {len(diverged)} trials diverged (see result.diverged); the "
        f"others are untouched. The first is trial {first}: {cause}",
        RuntimeWarning,
    )
