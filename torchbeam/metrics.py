"""How good a set of weights is."""

import torch
from torch import Tensor

from torchbeam import tensors

# Weights this much longer than w_q have lost 120 dB against white noise.
_RUNAWAY = 1e6


def output_sinr(weights: Tensor, signatures: Tensor, noise_power: float, wanted: int = 1) -> Tensor:
    """Linear SINR [trials] of weights [trials, m].

    `signatures` [1 or trials, sources, m] are steering vectors times amplitudes, the `wanted`
    ones first.
    """
    weights = weights.to(signatures.dtype)
    passed = tensors.squared(tensors.correlate(signatures, weights))
    return passed[:, :wanted].sum(-1) / (
        passed[:, wanted:].sum(-1) + noise_power * tensors.norm(weights).square()
    )


def has_diverged(weights: Tensor, quiescent: Tensor) -> Tensor:
    """Which trials' weights are not finite or have run away."""
    return torch.logical_not(tensors.norm(weights) < _RUNAWAY * tensors.norm(quiescent))


def beampattern(weights: Tensor, steering: Tensor) -> Tensor:
    """|wᴴa|²: [m] and [directions, m] -> [directions]."""
    return tensors.squared(steering @ weights.to(steering).conj())
