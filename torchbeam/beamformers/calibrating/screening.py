"""Sensors that are too far out for the fit's few rounds to reach."""

import torch
from torch import Tensor

from torchbeam import tensors

_FAR_OUT, _MOST_GAIN = 16.0, 1e3
_CHANCE, _FAINT, _CLEARLY = 3.0, 0.01, 4.0


def screen(covariance: Tensor, snapshots: Tensor) -> tuple[Tensor, Tensor]:
    """Gains that level grossly weak or strong sensors, and 0 for those that hear only noise."""
    levels, m = covariance.diagonal(dim1=1, dim2=2).real, covariance.shape[-1]
    coherence = tensors.squared(covariance) / (levels.unsqueeze(-1) * levels.unsqueeze(1))
    shared = (coherence.sum(-1) - 1) / max(m - 1, 1)
    limit = (_CHANCE / snapshots + _FAINT).unsqueeze(-1)
    is_deaf = (shared < limit) & (shared.median(-1, keepdim=True).values > _CLEARLY * limit)
    ratios = levels.median(-1, keepdim=True).values / levels
    is_far = ((ratios > _FAR_OUT) & ~is_deaf) | (ratios < 1 / _FAR_OUT)
    return torch.where(is_far, ratios.sqrt().clamp_max(_MOST_GAIN), 1), (~is_deaf).double()
