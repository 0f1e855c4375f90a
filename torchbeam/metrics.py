"""How good a set of weights is."""

from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.runtime.isolation import isolated

# Weights this much longer than w_q have lost 120 dB against white noise.
_RUNAWAY = 1e6


def output_sinr(weights: Tensor, signatures: Tensor, noise_power: float, wanted: int = 1) -> Tensor:
    """Linear SINR [..., trials] of weights [..., trials, m].

    `signatures` [1 or trials, sources, m] are steering vectors times amplitudes, the `wanted`
    ones first.
    """
    weights = weights.to(signatures.dtype)
    if len(signatures) == 1:
        gains = weights @ signatures[0].mH
    else:  # One product for each trial. Conjugating the weights spares a copy of the signatures.
        by_trial = weights.reshape(-1, *weights.shape[-2:]).transpose(0, 1).conj()
        gains = (by_trial @ signatures.mT).transpose(0, 1).reshape(*weights.shape[:-1], -1)
    passed = tensors.squared(gains)
    return passed[..., :wanted].sum(-1) / (
        passed[..., wanted:].sum(-1) + noise_power * tensors.norm(weights).square()
    )


def has_diverged(weights: Tensor, quiescent: Tensor) -> Tensor:
    """Which trials' weights are not finite or have run away."""
    return torch.logical_not(tensors.norm(weights) < _RUNAWAY * tensors.norm(quiescent))


@isolated
def beampattern(weights: Any, steering: Any) -> Any:
    """The complex response wᴴa: [..., m] and [directions, m] -> [..., directions].

    The result has the weights' kind, precision and device.

    >>> import torchbeam as tb
    >>> a = tb.Array.ula(4).steering([90.0, 60.0])
    >>> beampattern(a[0], a).abs().round().tolist()
    [1.0, 0.0]
    """
    w, vectors = tensors.as_tensor(weights, "weights"), tensors.as_tensor(steering, "steering")
    tensors.require_rows(vectors.shape, w.shape[-1] if w.ndim else None)
    if vectors.ndim != 2 or w.shape[-1:] != vectors.shape[1:]:
        raise ValueError(
            "weights must be [..., m] and steering [directions, m]; got "
            f"{list(w.shape)} and {list(vectors.shape)}"
        )
    w = w.to(torch.promote_types(w.dtype, torch.complex64))
    return tensors.like(weights, w.conj() @ vectors.to(w).T)
