import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.jio import Own, descend, directions
from torchbeam.kernels.cpu.jio import arguments as arguments
from torchbeam.kernels.cpu.steps import Feasible, Snapshot


@part
def update(own: Own, trial: int, now: Snapshot, feasible: Feasible, scratch: np.ndarray) -> None:
    error, along = now.y.conjugate(), directions(own, trial, now.x, feasible, scratch)
    descend(own, trial, (own.projection_step * error, own.step * error), along, feasible)
