"""Fitting DRDᴴ ≈ Q = Σ p·ggᴴ + sI: plane waves, white noise and a correction for each sensor.

The powers move by the fixed-point rule of sparse Bayesian learning, and D = diag(d) toward the
peak of the same likelihood, with a prior that holds it near 1.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.coarray import along_waves, sum_of_waves
from torchbeam.bounds import State

FLOOR = 1e-9
_ROUNDS, _ROUNDS_WITHOUT_GAINS = 6, 2
_PRIOR_SNAPSHOTS = 50.0  # The prior on d weighs as much as this.


class Sample(NamedTuple):
    covariance: Tensor  # R, at unit power: [trials, m, m]
    snapshots: Tensor  # N, as many as R is worth: [trials]
    values: Tensor  # R's eigenvalues, ascending
    vectors: Tensor
    noise: Tensor  # s₀, a low eigenvalue
    hearing: Tensor  # [trials, m]: 0 for a sensor that no wave reaches, else 1

    def heard(self, matrices: Tensor) -> Tensor:
        return matrices * (self.hearing.unsqueeze(-1) * self.hearing.unsqueeze(1))

    def inverse_of(self, values: Tensor) -> Tensor:
        """The inverse of R with other eigenvalues."""
        return (self.vectors / values.unsqueeze(1)) @ self.vectors.mH


class Model(NamedTuple):
    powers: Tensor  # p: [trials, G]
    noise: Tensor  # s: [trials]
    corrections: Tensor  # d: [trials, m]


def sample_of(covariance: Tensor, snapshots: Tensor, hearing: Tensor) -> Sample:
    m = covariance.shape[-1]
    values, vectors = torch.linalg.eigh(covariance)
    values = values.clamp_min(FLOOR)
    rank = (snapshots + 1e-6).floor().clamp(1, m).long().unsqueeze(-1)
    return Sample(
        covariance,
        snapshots,
        values,
        vectors,
        values.gather(1, m - rank + rank // 4)[:, 0],
        hearing,
    )


def covariance_of(powers: Tensor, noise: Tensor, sample: Sample, state: State) -> Tensor:
    return tensors.add_to_diagonal(sample.heard(sum_of_waves(powers, state)), noise)


def inverse(matrices: Tensor) -> Tensor:
    return torch.cholesky_inverse(torch.linalg.cholesky_ex(matrices)[0])


def _next_corrections(d: Tensor, precision: Tensor, sample: Sample) -> Tensor:
    """d ← (Q⁻¹∘Rᵀ + μI)⁻¹(1/d* + μ), at a mean of 1."""
    prior = _PRIOR_SNAPSHOTS / sample.snapshots
    system = tensors.add_to_diagonal(precision * sample.covariance.mT, prior)
    factor = torch.linalg.cholesky_ex(system)[0]
    d = tensors.solve_factored(factor, (1 / d.conj() + prior[:, None]).unsqueeze(-1))[..., 0]
    return d / d.mean(-1, keepdim=True)


def fit_model(sample: Sample, state: State) -> Model:
    r, noise = sample.covariance, sample.noise
    m, directions = r.shape[-1], state["grid"].shape[1]

    def along(matrices: Tensor) -> Tensor:
        return along_waves(sample.heard(matrices), state).clamp_min(FLOOR)

    powers = m / directions / along(sample.inverse_of(sample.values + noise[:, None]))
    d = torch.ones_like(r[:, 0])
    for done in range(_ROUNDS):
        precision = inverse(covariance_of(powers, noise, sample, state))
        if done >= _ROUNDS_WITHOUT_GAINS:
            d = _next_corrections(d, precision, sample)
        # M = Q⁻¹DRDᴴQ⁻¹; p ← p·gᴴMg/gᴴQ⁻¹g; s ← s·tr M/tr Q⁻¹
        weighted = precision * d.unsqueeze(1)
        explained = weighted @ r @ weighted.mH
        powers = powers * along(explained) / along(precision)
        noise = noise * tensors.mean_diagonal(explained) / tensors.mean_diagonal(precision)
        noise = noise.clamp_min(FLOOR)
    return Model(powers, noise, d)
