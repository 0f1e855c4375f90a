"""Pieces that several recursions share."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Snapshot


def excess(snapshot: Snapshot) -> Tensor:
    """c = (1 − δ/|y|)·y*: the part of the output that lies beyond the bound."""
    return torch.addcmul(snapshot.y, snapshot.y.sgn(), snapshot.delta, value=-1).conj_physical()


def rounding_floor(x: Tensor) -> Tensor:
    """The length below which a projection of x is mere rounding error."""
    return tensors.rounding(x) * tensors.norm(x)


def inverse_energy(projected: Tensor, floor: Tensor) -> Tensor:
    """1/‖Px‖², or 0, which skips the step, where ‖Px‖ does not exceed `floor`."""
    length = tensors.norm(projected)
    return length.pow(-2).masked_fill_(length <= floor, 0)


def first_level(level: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Keep ‖x‖ of each trial's first snapshot that is not silent, and say which are not.

    Working in units of that level makes a recursion independent of the data's scale.
    """
    length = tensors.norm(x)
    return torch.where(level == 0, length, level), length != 0
