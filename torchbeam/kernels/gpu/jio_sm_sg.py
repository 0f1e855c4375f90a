import triton
import triton.language as tl

from torchbeam.kernels.gpu import jio
from torchbeam.kernels.gpu.jio import descend, directions
from torchbeam.kernels.gpu.pairs import norm, scaled
from torchbeam.kernels.gpu.steps import Feasible, Snapshot, excess, inverse_energy

STATE, CONSTANTS, SETTINGS = jio.STATE, jio.CONSTANTS, ()


@triton.jit
def update(
    own: tl.tuple, constants: tl.tuple, settings: tl.tuple, now: Snapshot, feasible: Feasible
) -> tl.tuple:
    along, reduced_norm = directions(own, constants, now.x, feasible), norm(own[2])
    beyond, floor = excess(now), feasible.rounding * norm(now.x)
    bank_scale = inverse_energy(along[0], floor) / (reduced_norm * reduced_norm)
    steps = scaled(bank_scale, beyond), scaled(inverse_energy(along[1], floor), beyond)
    return descend(own, steps, along, feasible)
