"""What a beamformer costs, counted in the multiplications of the torch operators that it runs.

A real and a complex product both count as one. The output is formed at every snapshot.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from torchbeam import engine
from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.beamformers.blockwise import Blockwise
from torchbeam.constraints import FeasibleSet

_PER_ENTRY = {"mul", "div", "addcmul", "lerp", "pow", "reciprocal"}
_PRODUCTS = {"mm": 0, "bmm": 0, "mv": 0, "addmm": 1, "baddbmm": 1}  # where the left factor is
_COUNTED_SNAPSHOTS = 24


class Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.multiplications = 0

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Or torch would import its compiler, and Triton, only to switch it off.

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with self:
            result = func.decompose(*args, **(kwargs or {}))
        if result is not NotImplemented:
            return result
        result = func(*args, **(kwargs or {}))
        name = func.overloadpacket.__name__.rstrip("_")
        self.multiplications += _multiplications(name, args, result)
        return result


def _multiplications(name: str, args: Any, result: Any) -> int:
    if name in _PER_ENTRY and isinstance(result, Tensor):
        return result.numel()
    if name in _PRODUCTS:
        return result.numel() * args[_PRODUCTS[name]].shape[-1]
    if name == "linalg_vector_norm":
        return args[0].numel() // 2
    if name == "linalg_cholesky_ex":
        return args[0].numel() * args[0].shape[-1] // 6
    if name == "linalg_solve_triangular":
        return result.numel() * args[0].shape[-1] // 2
    return 0


class Cost(NamedTuple):
    """For one snapshot of one trial."""

    skipped: float
    updated: float

    def so_far(self, snapshots: list[int], update_rate: np.ndarray) -> np.ndarray:
        return np.array(snapshots) * (self.skipped + update_rate * (self.updated - self.skipped))


def cost_of(former: Beamformer, feasible: FeasibleSet, x: Tensor) -> Cost:
    """From the first snapshots of one trial, x [n, 1, m], on the CPU."""
    stream = engine.open_stream(former, feasible, 1, "gather", "torch")
    stream.start_bound(x[: engine.pilot_snapshots(former, feasible.sensors)].transpose(0, 1))
    pieces = list(x[:_COUNTED_SNAPSHOTS].split(1))
    if isinstance(former, Blockwise):
        pieces = [x[torch.arange(min(former.refresh, 1 << 16)) % len(x)]]
        stream.advance(pieces[0])  # Past the quick early refreshes.
    elif bound_of(former):
        # Silence is skipped, and a loud snapshot updates, whatever the bound has let through.
        pieces += [0 * x[:1], 1e3 * x[:1]]
    with Counter() as overhead:
        stream.advance(x[:0])
    counts: dict[bool, list[float]] = {False: [], True: []}
    for piece in pieces:
        output = piece.new_empty(len(piece), 1)
        with Counter() as work:
            updated = stream.advance(piece, output)
        counts[bool(updated.any())].append(
            (work.multiplications - overhead.multiplications) / len(piece)
        )
    return Cost(*(float(np.mean(counts[kind] or counts[not kind])) for kind in (False, True)))
