import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import conjugate, scaled, subtract_scaled
from torchbeam.kernels.gpu.steps import Feasible, Snapshot, restore

STATE, CONSTANTS, SETTINGS = ("w",), (), ("step",)


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    """w ← P(w − μ·y*·x) + w_q."""
    w, step = own[0], settings[0]
    return (restore(subtract_scaled(w, scaled(step, conjugate(now.y)), now.x), feasible),)
