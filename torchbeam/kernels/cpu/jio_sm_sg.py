import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.jio import Own, descend, directions
from torchbeam.kernels.cpu.jio import arguments as arguments
from torchbeam.kernels.cpu.steps import Feasible, Snapshot, excess, inverse_energy, norm


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    along = directions(own, trial, now.x, feasible, scratch)
    beyond, floor = excess(now), feasible.rounding * norm(now.x)
    bank_scale = inverse_energy(along[0], floor) / norm(own.reduced_w[trial]) ** 2
    steps = beyond * bank_scale, beyond * inverse_energy(along[1], floor)
    descend(own, trial, steps, along, feasible)
