from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled
from torchbeam.kernels.cpu.steps import Feasible, Snapshot, restore


class Own(NamedTuple):
    w: np.ndarray
    step: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    return Own(state["w"], float(former.step))


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    """w ← P(w − μ·y*·x) + w_q."""
    w = own.w[trial]
    add_scaled(w, w, -own.step * now.y.conjugate(), now.x)
    restore(w, feasible)
