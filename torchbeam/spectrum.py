"""Spatial spectra: power against direction."""

from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.constraints import factor_covariance
from torchbeam.runtime.isolation import isolated
from torchbeam.settings.checks import NOT_NEGATIVE, learnable, require


def capon_power(factor: Tensor, steering: Tensor) -> Tensor:
    """1/(aᴴR⁻¹a) from R's Cholesky factor: [..., m, m], [directions, m] -> [..., directions]."""
    return tensors.norm(tensors.whiten(factor, steering.T).mT).square().reciprocal()


@isolated
def capon_spectrum(covariance: Any, steering: Any, *, loading: float = 0.0) -> Any:
    """Capon's spectrum 1/(aᴴR⁻¹a): [..., m, m] and [directions, m] -> [..., directions].

    The result is a linear power, of the covariance's kind, precision and device. `loading` adds
    that share of the mean sensor power to the diagonal; without it a singular covariance is
    refused. (Capon, Proc. IEEE 57(8), 1969.)
    """
    require("loading", loading, learnable(NOT_NEGATIVE))
    matrices = tensors.as_tensor(covariance, "covariance")
    vectors = tensors.as_tensor(steering, "steering")
    if vectors.ndim != 2:
        raise ValueError(f"steering must be [directions, m]; got {list(vectors.shape)}")
    tensors.require_rows(vectors.shape, matrices.shape[-1] if matrices.ndim else None)
    factor = factor_covariance(matrices, vectors.shape[1], loading)
    power = capon_power(factor, vectors.to(factor)) * tensors.mean_diagonal(matrices).unsqueeze(-1)
    return tensors.like(
        covariance, power.to(torch.promote_types(matrices.real.dtype, torch.float32))
    )


def delay_and_sum_spectrum(covariance: Tensor, steering: Tensor) -> Tensor:
    """aᴴRa for unit-norm steering: [m, m] and [directions, m] -> [directions]."""
    return tensors.inner(steering, steering @ covariance.T).real
