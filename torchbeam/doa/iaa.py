"""The iterative adaptive approach (IAA), whose spectrum an echo cannot spoil.

Yardibi, Li, Stoica, Xue and Baggeroer, IEEE Trans. Aerosp. Electron. Syst. 46(1), 2010. It is MVDR
on a model of the covariance in which all arrivals are uncorrelated.
"""

import torch
from torch import Tensor

from torchbeam import tensors

_ITERATIONS = 15  # as in the paper
_MODEL_LOADING = 1e-7  # of its mean diagonal, against rounding


def iaa(covariance: Tensor, steering: Tensor) -> tuple[Tensor, Tensor]:
    """[m, m] and [directions, m] -> each direction's power, and its weights [directions, m]."""
    powers = tensors.inner(steering, steering @ covariance.T).real
    for _ in range(_ITERATIONS):
        model = tensors.loaded((steering.T * powers) @ steering.conj(), _MODEL_LOADING)
        weights = torch.linalg.solve(model, steering.T).T
        weights = weights / tensors.inner(steering, weights).unsqueeze(-1)
        powers = tensors.inner(weights, weights @ covariance.T).real
    return powers, weights
