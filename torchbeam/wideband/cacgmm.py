"""A talker's mask from a complex angular central Gaussian mixture (cACGMM) of two parts.

Ito, Araki and Nakatani, EUSIPCO 2016. In each bin a frame x belongs to the talker or to the rest,
each with a shape C and the log-likelihood

    ℓ(C) = −m·log q − log det C,    q = xᴴC⁻¹x/m.

Starting the mixture from the look direction is ours. Spectra are [bins, frames, m], at power 1.
"""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.wideband.wpe import frame_power

_ITERATIONS = 3
_LOADING = 1e-3  # of the mean diagonal, for a shape that few frames have made
_SUREST = 1e-4  # how near to 0 or 1 a frame's prior may come
_TINY = 1e-12  # keeps silence finite


def weighted_covariance(x: Tensor, weights: Tensor) -> Tensor:
    """Σ weight·xxᴴ: [bins, frames, m] and [bins, frames] -> [bins, m, m]."""
    return ((x * weights.unsqueeze(-1)).mT @ x.conj()).to(torch.complex128)


def likelihood(x: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """q and ℓ of each frame, for the shape C [bins, m, m]."""
    m = x.shape[-1]
    factor = torch.linalg.cholesky(tensors.loaded(shape, _LOADING))
    whitening = tensors.whiten(factor, tensors.identity_like(factor).expand_as(factor))
    q = tensors.norm(x @ whitening.mT.to(x.dtype)).square() / m + _TINY
    log_det = 2 * factor.diagonal(dim1=-2, dim2=-1).real.log().sum(-1, keepdim=True)
    return q, -m * q.log() - log_det.to(q.dtype)


def _activity(mask: Tensor, loudness: Tensor, in_band: Tensor) -> Tensor:
    """The talker's share of each frame. As a prior for all bins, it ties them to one talker."""
    share = (loudness * mask)[in_band].sum(0) / (loudness[in_band].sum(0) + _TINY)
    return share.clamp(_SUREST, 1 - _SUREST)


def talker_mask(x: Tensor, talker_shape: Tensor, rest_shape: Tensor, in_band: Tensor) -> Tensor:
    """The chance that each point is the talker's, [bins, frames], from these first shapes."""
    power = frame_power(x)
    # From 0 to 1, so that neither pauses nor the loudest frames rule the shapes.
    loudness = power / (power + power.mean(1, keepdim=True) + _TINY)
    by_direction = torch.sigmoid(likelihood(x, talker_shape)[1] - likelihood(x, rest_shape)[1])
    mask = by_direction
    talker_q = rest_q = power + _TINY
    for _ in range(_ITERATIONS):
        talker_shape = weighted_covariance(x, loudness * mask / talker_q)
        rest_shape = weighted_covariance(x, loudness * (1 - mask) / rest_q)
        talker_q, for_talker = likelihood(x, talker_shape)
        rest_q, for_rest = likelihood(x, rest_shape)
        mask = torch.sigmoid(for_talker - for_rest + _activity(mask, loudness, in_band).logit())
    # Frames that are undecided as a whole go by the direction alone.
    decidedness = (2 * _activity(mask, loudness, in_band) - 1).abs()
    return torch.lerp(by_direction, mask, decidedness)
