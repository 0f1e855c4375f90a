import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import norm, scaled, subtract_scaled
from torchbeam.kernels.gpu.steps import (
    Feasible,
    Snapshot,
    excess,
    inverse_energy,
    project,
    restore,
)

STATE, CONSTANTS, SETTINGS = ("w",), (), ()


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    """w ← w − c·Px/(xᴴPx)."""
    w, free = own[0], project(now.x, feasible)
    step = scaled(inverse_energy(free, feasible.rounding * norm(now.x)), excess(now))
    return (restore(subtract_scaled(w, step, free), feasible),)
