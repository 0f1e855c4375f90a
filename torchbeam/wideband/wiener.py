"""The multichannel Wiener filter (Doclo and Moonen, IEEE Trans. Signal Process. 50(9), 2002)."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.wideband.cacgmm import weighted_covariance

_LOADING = 1e-6  # of the mean diagonal: just enough for single-precision samples
_TINY = 1e-12  # keeps silence finite


def wiener_filter(x: Tensor, mask: Tensor, reference: Tensor) -> Tensor:
    """w = (Σ xxᴴ)⁻¹(Σ mask·xxᴴ)b, which estimates the masked sound as the beam b hears it.

    x is [bins, frames, m], `mask` [bins, frames], and b and w are [bins, m].
    """
    x = x.to(torch.complex128)
    covariance = x.mT @ x.conj()
    load = _LOADING * tensors.mean_diagonal(covariance)[:, None, None] + _TINY
    wanted = weighted_covariance(x, mask) @ reference.unsqueeze(-1)
    return torch.linalg.solve(covariance + load * tensors.identity_like(covariance), wanted)[..., 0]
