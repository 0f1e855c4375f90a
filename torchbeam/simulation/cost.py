"""What a beamformer costs, counted in the multiplications of the torch operators that it runs.

The output is formed at every snapshot. Each is counted alone, so shared work is charged in full.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from torchbeam import engine
from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.beamformers.blockwise import Blockwise
from torchbeam.beamformers.per_trial import PerTrial
from torchbeam.constraints import FeasibleSet
from torchbeam.simulation.prices import is_priced_whole, price_of

_COUNTED_SNAPSHOTS = 24


class Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.multiplications = 0
        self.unpriced: set[str] = set()

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Or torch would import its compiler, and Triton, only to switch it off.

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if not is_priced_whole(func):
            with self:
                result = func.decompose(*args, **(kwargs or {}))
            if result is not NotImplemented:
                return result
        result = func(*args, **(kwargs or {}))
        if (price := price_of(func, args, result)) is None:
            self.unpriced.add(func.overloadpacket.__name__.strip("_"))
        self.multiplications += price or 0
        return result


class Cost(NamedTuple):
    """For one snapshot of one trial."""

    skipped: float
    updated: float
    unpriced: set[str]  # work that is not in these

    def warnings(self) -> list[str]:
        if not self.unpriced:
            return []
        return [
            f"its multiplications leave out {', '.join(sorted(self.unpriced))}, which cost=true "
            "cannot count; add that work yourself before you compare costs"
        ]

    def so_far(self, snapshots: list[int], update_rate: np.ndarray) -> np.ndarray:
        return np.array(snapshots) * (self.skipped + update_rate * (self.updated - self.skipped))


def cost_of(former: Beamformer, feasible: FeasibleSet, x: Tensor) -> Cost:
    """From the first snapshots of one trial, x [n, 1, m], on the CPU."""
    stream = engine.open_stream(former, feasible, 1, "gather", "torch")
    stream.start_bound(x[: engine.pilot_snapshots(former, feasible.sensors)].transpose(0, 1))
    pieces = list(x[:_COUNTED_SNAPSHOTS].split(1))
    if isinstance(former, Blockwise):
        pieces = [x[torch.arange(min(former.refresh, 1 << 16)) % len(x)]]
        # Past the quick early refreshes, and as far as `x` allows past a singular covariance.
        length = max(len(x) // former.refresh * former.refresh, len(pieces[0]))
        stream.advance(x[torch.arange(length) % len(x)])
        stream.weights()
    elif bound_of(former):
        # Silence is skipped, and a loud snapshot updates, whatever the bound has let through.
        pieces += [0 * x[:1], 1e3 * x[:1]]
    with Counter() as overhead:
        stream.advance(x[:0])
    counts: dict[bool, list[float]] = {False: [], True: []}
    unpriced = {"the function, which runs in NumPy"} if isinstance(former, PerTrial) else set()
    for piece in pieces:
        output = piece.new_empty(len(piece), 1)
        with Counter() as work:
            updated = stream.advance(piece, output)
            if isinstance(former, Blockwise):
                stream.weights()
        unpriced |= work.unpriced
        counts[bool(updated.any())].append(
            (work.multiplications - overhead.multiplications) / len(piece)
        )
    skipped, updated_cost = (np.mean(counts[kind] or counts[not kind]) for kind in (False, True))
    return Cost(float(skipped), float(updated_cost), unpriced)
