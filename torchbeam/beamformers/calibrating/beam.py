"""From the fitted model to weights: which waves are the wanted signal, and nulls on the rest."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.calibrating.model import Model, Sample, covariance_of
from torchbeam.bounds import State

_AUDIBLE = 1.5  # times the noise
_SAME_WAVE = 0.8
_POWER_STEPS = 2


class Beam(NamedTuple):
    w: Tensor  # with uᴴw = 1
    signature: Tensor  # u: how the wanted signal shows on the sensors, at unit norm
    floor: Tensor  # ν: the level of the noise that w meets


def unit(vectors: Tensor) -> Tensor:
    return vectors * tensors.reciprocal(tensors.norm(vectors)).unsqueeze(-1)


def apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices @ vectors.unsqueeze(-1)).squeeze(-1)


def _gathered(powers: Tensor, vector: Tensor, state: State) -> Tensor:
    """(Σ p·ggᴴ)·v."""
    return tensors.combine(powers * tensors.correlate(state["grid"], vector), state["grid"])


def wanted_directions(sample: Sample, model: Model, look: Tensor, state: State) -> Tensor:
    """The sector, and its margin too unless the two hold different sources."""
    inner, outer = (model.powers * state[part] for part in ("sector", "margin"))
    is_taken = inner.sum(-1) > _AUDIBLE * sample.noise
    centres = [unit(_gathered(powers, look, state)) for powers in (inner, outer)]
    are_apart = tensors.squared(tensors.inner(*centres)) < _SAME_WAVE
    is_empty = outer.sum(-1) < _AUDIBLE * sample.noise
    return state["sector"] | (state["margin"] & ~((is_taken | is_empty) & are_apart).unsqueeze(-1))


def form_beam(sample: Sample, model: Model, look: Tensor, state: State) -> Beam:
    """b = (Qₛ + s·aaᴴ)ᵏa and w = DᴴQₙ⁻¹b, where Qₛ holds the wanted waves and Qₙ the rest."""
    wanted, d, b = wanted_directions(sample, model, look, state), model.corrections, look
    for _ in range(_POWER_STEPS):
        presumed = (model.noise * tensors.inner(look, b)).unsqueeze(-1) * look
        b = unit(_gathered(model.powers * wanted, b, state) * sample.hearing + presumed)
    factor = torch.linalg.cholesky_ex(
        covariance_of(model.powers * ~wanted, model.noise, sample, state)
    )[0]
    z = tensors.solve_factored(factor, b.unsqueeze(-1))[..., 0]

    def misfit(vector: Tensor) -> Tensor:
        """vᴴ(R + s₀I)⁻¹v, which is small for the signature of a source."""
        shares = tensors.squared(apply(sample.vectors.mH, vector))
        return (shares / (sample.values + sample.noise.unsqueeze(-1))).sum(-1, keepdim=True)

    u = unit(b / d)
    u = torch.where(misfit(look) < misfit(u), look, u)
    w = d.conj() * z
    return Beam(
        w / tensors.inner(u, w).unsqueeze(-1), u, tensors.inner(z, b).real / tensors.norm(z) ** 2
    )
