"""The two halves of a JIO update, between which each algorithm picks its step sizes."""

import triton
import triton.language as tl

from torchbeam.kernels.gpu.pairs import (
    Pair,
    combine,
    conjugate,
    correlate,
    subtract_outer,
    subtract_scaled,
    times,
)
from torchbeam.kernels.gpu.steps import Feasible, project, restore

STATE, CONSTANTS = ("w", "bank", "reduced_w"), ("reduced_projector",)


@triton.jit
def directions(own: tl.tuple, constants: tl.tuple, x: Pair, feasible: Feasible) -> tl.tuple:
    """Px and P̄x̄."""
    bank, reduced_projector = own[1], constants[0]
    return project(x, feasible), combine(correlate(bank, x), reduced_projector)


@triton.jit
def descend(own: tl.tuple, steps: tl.tuple, along: tl.tuple, feasible: Feasible) -> tl.tuple:
    """T ← T − steps₀·Px·w̄ᴴ and w̄ ← w̄ − steps₁·P̄x̄."""
    _, bank, reduced_w = own
    bank = subtract_outer(bank, times(steps[0], conjugate(reduced_w)), along[0])
    reduced_w = subtract_scaled(reduced_w, steps[1], along[1])
    return restore(combine(reduced_w, bank), feasible), bank, reduced_w
