"""Estimating the noise power from the data alone."""

from typing import Any

import torch

from torchbeam import tensors
from torchbeam.runtime.isolation import isolated


@isolated
def estimate_noise_power(x: Any) -> Any:
    """The white-noise power per sensor: [..., snapshots, m] -> [...].

    The minimum description length (Wax and Kailath, IEEE Trans. ASSP 33(2), 1985) counts the
    sources, and the remaining eigenvalues of the sample covariance are averaged. It needs fewer
    sources than sensors, and at least twice as many snapshots as sensors. Silent snapshots are
    left out; data that is not finite gives NaN.
    """
    data = tensors.as_tensor(x, "x")
    if data.ndim < 2 or data.shape[-2] < 2 * data.shape[-1]:
        raise ValueError(
            "noise_power can only be estimated from [..., snapshots, m] with at least twice as "
            f"many snapshots as sensors; got {list(data.shape)}. Give more, or give noise_power"
        )
    exact, m = data.to(torch.complex128), data.shape[-1]
    heard = (tensors.norm(exact) != 0).sum(-1, keepdim=True).clamp_min(m + 1)
    covariance = exact.mT @ exact.conj()
    power = tensors.mean_diagonal(covariance)
    # One NaN would make the eigensolver fail for every trial.
    usable = torch.where(power.isfinite()[..., None, None], tensors.loaded(covariance, 0.0), 0)
    eigenvalues = torch.linalg.eigvalsh(usable)
    # Repeated channels give eigenvalues of 0, which are neither noise nor source.
    live = eigenvalues > 1e-12
    smallest = live.cumsum(-1).clamp_min(1).double()
    sources = live.sum(-1, keepdim=True) - smallest
    mean = (eigenvalues * live).cumsum(-1) / smallest
    log_mean = torch.where(live, eigenvalues.log(), 0).cumsum(-1) / smallest
    length = heard * smallest * (mean.log() - log_mean)
    length = length + sources * (2 * m - sources) * heard.log() / 2
    best = torch.where(live, length, torch.inf).argmin(-1, keepdim=True)
    # Each source absorbs one snapshot's worth of the noise.
    estimate = (mean / (heard - sources)).gather(-1, best)[..., 0] * power
    return tensors.like(x, estimate.to(torch.promote_types(data.real.dtype, torch.float32)))
