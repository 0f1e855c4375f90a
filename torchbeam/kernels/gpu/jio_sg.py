import triton
import triton.language as tl

from torchbeam.kernels.gpu import jio
from torchbeam.kernels.gpu.jio import descend, directions
from torchbeam.kernels.gpu.pairs import conjugate, scaled
from torchbeam.kernels.gpu.steps import Feasible, Snapshot

STATE, CONSTANTS, SETTINGS = jio.STATE, jio.CONSTANTS, ("projection_step", "step")


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    projection_step, step = settings
    error, along = conjugate(now.y), directions(own, constants, now.x, feasible)
    return descend(own, (scaled(projection_step, error), scaled(step, error)), along, feasible)
