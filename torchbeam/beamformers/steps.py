"""Pieces that several recursions share."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Snapshot


def excess(snapshot: Snapshot) -> Tensor:
    """c = (1 − δ/|y|)·y*: the part of the output that lies beyond the bound."""
    return torch.addcmul(snapshot.y, snapshot.y.sgn(), snapshot.delta, value=-1).conj_physical()


def length(x: Tensor) -> Tensor:
    """‖x‖ in double precision, where the squares of single precision cannot run out of range."""
    parts = torch.view_as_real(x.resolve_conj())
    return torch.linalg.vector_norm(parts, dim=(-2, -1), dtype=torch.float64)


def rounding_floor(x: Tensor) -> Tensor:
    """The length below which a projection of x is mere rounding error."""
    return tensors.rounding(x) * length(x)


def over_energy(step: Tensor, projected: Tensor, floor: Tensor) -> Tensor:
    """step/‖Px‖², or 0, which skips the step, where ‖Px‖ does not exceed `floor`."""
    size = length(projected)
    return (step * size.masked_fill(size <= floor, torch.inf).pow(-2)).to(step.dtype)


def first_level(level: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Keep ‖x‖ of each trial's first snapshot that is not silent, and say which are not.

    Working in units of that level makes a recursion independent of the data's scale.
    """
    size = length(x).to(level.dtype)
    return torch.where(level == 0, size, level), size != 0


def ratio(numerator: Tensor, denominator: Tensor) -> Tensor:
    """[trials] over a real [trials], as a column [trials, 1]; 0 where the denominator is."""
    return (numerator * tensors.reciprocal(denominator)).unsqueeze(-1)


def plus_outer(columns: Tensor, kept: Tensor | None, left: Tensor, right: Tensor) -> Tensor:
    """kept·M + left·rightᴴ, for matrices M [trials, m, m] that hold their columns as rows."""
    if kept is None:
        return torch.addcmul(columns, right.conj().unsqueeze(-1), left.unsqueeze(1))
    faded = torch.view_as_complex(torch.view_as_real(columns) * kept[:, None, None, None])
    return faded.addcmul_(right.conj().unsqueeze(-1), left.unsqueeze(1))
