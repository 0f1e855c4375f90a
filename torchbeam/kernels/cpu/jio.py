"""The two halves of a JIO update, between which each algorithm picks its step sizes."""

from typing import Any, NamedTuple

import numpy as np

from torchbeam.kernels.cpu.compiling import part
from torchbeam.kernels.cpu.simd import add_scaled, combine, inner
from torchbeam.kernels.cpu.steps import Feasible, project, restore


class Own(NamedTuple):
    w: np.ndarray
    bank: np.ndarray
    reduced_w: np.ndarray
    reduced_projector: np.ndarray
    projection_step: float
    step: float


def arguments(former: Any, state: dict[str, np.ndarray]) -> Own:
    arrays = (state[name] for name in Own._fields[:4])
    return Own._make((*arrays, *(float(getattr(former, name, 0)) for name in Own._fields[4:])))


@part
def directions(
    own: Own, trial: int, x: np.ndarray, feasible: Feasible, scratch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Px and P̄x̄."""
    rank = own.bank.shape[1]
    free, reduced_x, reduced_free = scratch[0], scratch[1, :rank], scratch[2, :rank]
    project(free, x, feasible)
    for j in range(rank):
        reduced_x[j] = inner(own.bank[trial, j], x)
    combine(reduced_free, reduced_x, own.reduced_projector[trial])
    return free, reduced_free


@part
def descend(
    own: Own,
    trial: int,
    steps: tuple[complex, complex],
    along: tuple[np.ndarray, np.ndarray],
    feasible: Feasible,
) -> None:
    """T ← T − steps₀·Px·w̄ᴴ and w̄ ← w̄ − steps₁·P̄x̄."""
    bank, reduced_w = own.bank[trial], own.reduced_w[trial]
    for j in range(len(bank)):
        add_scaled(bank[j], bank[j], -steps[0] * reduced_w[j].conjugate(), along[0])
    add_scaled(reduced_w, reduced_w, -steps[1], along[1])
    combine(own.w[trial], reduced_w, bank)
    restore(own.w[trial], feasible)
