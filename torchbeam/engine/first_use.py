"""Before a GPU kernel is trusted, it must agree with its class on a small case.

The case has the real one's sizes and precision, so it runs the very code that the real one will.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.bounds import FixedBound, ParameterDependentBound, RateBound
from torchbeam.constraints import Constraints, FeasibleSet
from torchbeam.engine.masked import EverySnapshot, Selective
from torchbeam.engine.stream import Stream
from torchbeam.runtime import devices
from torchbeam.settings.notices import DeviceError

_TRIALS, _SNAPSHOTS = 2, 5
# For snapshots and outputs of size 1: the weights move far, and each bound both passes and stops.
_FIELDS = {"step": 0.3, "projection_step": 0.2, "min_step": 0.3, "init": "subarray"}
_BOUNDS = (FixedBound(0.8), ParameterDependentBound(1.0, 0.7, 0.6), RateBound(0.5, 2))

_verdicts: dict[tuple[Any, ...], str | None] = {}


def _cause(error: Exception) -> str:
    """Triton's compiler quotes the source first, and ends with the cause."""
    if any(kind.__name__ == "CompilationError" for kind in type(error).__mro__):
        return devices.first_line(Exception(str(error).strip().rpartition("\n")[2]))
    return devices.first_line(error)


def once(
    key: tuple[Any, ...], why_not: Callable[[], str | None], device: torch.device = devices.CPU
) -> str | None:
    """Run a check once in a process. Whatever it raises is a reason not to use the kernel."""
    if key not in _verdicts:
        try:
            _verdicts[key] = why_not()
        except Exception as error:
            if devices.is_out_of_memory(error):
                raise
            if devices.is_spoilt(device):
                raise DeviceError(
                    f"a Triton kernel has left {device} unusable in this process "
                    f"({_cause(error)}); start a new one, with backend=torch"
                ) from None
            _verdicts[key] = f"failed to run ({type(error).__name__}: {_cause(error)})"
    return _verdicts[key]


def _probe(former: Any) -> Beamformer:
    fields: dict[str, Any] = {k: v for k, v in _FIELDS.items() if hasattr(former, k)}
    if bound := bound_of(former):
        fields["bound"] = next(probe for probe in _BOUNDS if type(probe) is type(bound))
    return dataclasses.replace(former, **fields)


def _case(sensors: int, count: int, snapshots: int) -> tuple[FeasibleSet, Tensor]:
    generator = torch.Generator().manual_seed(0)

    def drawn(*shape: int) -> Tensor:
        return torch.randn(shape, dtype=torch.complex128, generator=generator, device="cpu")

    columns = torch.linalg.qr(drawn(_TRIALS, sensors, count))[0]
    feasible = FeasibleSet.of(Constraints(columns, [count**-0.5] * count), (_TRIALS,))
    wanted = drawn(snapshots, _TRIALS, 1) * feasible.quiescent
    return feasible, wanted + drawn(snapshots, _TRIALS, sensors) * sensors**-0.5


def _outcome(stream: Stream, x: Tensor) -> list[Tensor]:
    output = x.new_empty(x.shape[:2])
    updated = stream.advance(x, output)
    entries = (v for part in (stream.state, stream.bound_state) for _, v in sorted(part.items()))
    return [v.cpu().to(torch.complex128) for v in (updated, output, stream.weights(), *entries)]


def _why_it_differs(stream: Stream) -> str | None:
    former, basis = _probe(stream.former), stream.feasible.basis
    lead_in = 3 * min(getattr(former, "rank", 0), stream.feasible.sensors) + _SNAPSHOTS
    feasible, x = _case(stream.feasible.sensors, stream.feasible.count, lead_in + _SNAPSHOTS)
    feasible, x, bound = feasible.to(basis.dtype), x.to(basis.dtype), bound_of(former)
    definition = (
        Selective(former, feasible, _TRIALS, bound, gather=False)
        if bound
        else EverySnapshot(former, feasible, _TRIALS)
    )
    definition.start_bound(None)
    x[:lead_in, 0] = 0  # So one trial is at its start, and the other well under way.
    definition.advance(x[:lead_in])
    twin = type(stream)(former, feasible.to(basis.device), _TRIALS)
    state, bound_state = (
        {name: value.to(basis.device) for name, value in part.items()}
        for part in (definition.state, definition.bound_state)
    )
    twin.resume(state, bound_state, lead_in)
    tolerance = torch.finfo(basis.dtype).eps ** 0.5 * 10
    outcomes = _outcome(twin, x[lead_in:].to(basis.device)), _outcome(definition, x[lead_in:])
    for got, expected in zip(*outcomes, strict=True):
        if not (got - expected).abs().max() <= tolerance * expected.abs().max().clamp_min(1):
            return "differs from its class"
    return None


def why_not_trusted(stream: Stream) -> str | None:
    former, basis = stream.former, stream.feasible.basis
    kinds = type(former), type(bound_of(former)), basis.dtype, basis.device
    sizes = basis.shape[1:], getattr(former, "rank", None), getattr(former, "modulation", None)
    reason = once((*kinds, *sizes), lambda: _why_it_differs(stream), basis.device)
    return reason and f"the Triton kernel of {type(former).__name__} {reason} on {basis.device}"
