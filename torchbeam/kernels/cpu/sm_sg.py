from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled
from torchbeam.kernels.cpu.steps import (
    Feasible,
    Snapshot,
    excess,
    inverse_energy,
    norm,
    project,
    restore,
)


class Own(NamedTuple):
    w: np.ndarray


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    return Own(state["w"])


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    """w ← w − c·Px/(xᴴPx)."""
    w, free = own.w[trial], scratch[0]
    project(free, now.x, feasible)
    add_scaled(w, w, -excess(now) * inverse_energy(free, feasible.rounding * norm(now.x)), free)
    restore(w, feasible)
