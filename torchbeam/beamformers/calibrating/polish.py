"""Holding the model's weights against the sample covariance itself, where the model errs."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.calibrating.beam import Beam, apply
from torchbeam.beamformers.calibrating.model import Model, Sample

_ABOVE_NOISE = 2.0
_LEAK_ALLOWANCE = 5.0
_LARGEST_LEAK = 0.01
_ECHO_SPILL = 10.0
_EDGE_MARGIN = 1.15
_LEAST_OWN_SNR, _SECOND_SOURCE, _DISPLACED = 0.5, 4.0, 0.01


def _noise_edge(sample: Sample) -> Tensor:
    """How far above their mean the eigenvalues of mere noise reach: (1 + √(m/N))²."""
    return (1 + (sample.values.shape[-1] / sample.snapshots).sqrt()) ** 2


def polish(sample: Sample, model: Model, beam: Beam, is_settled: Tensor) -> Tensor:
    """Confine w to u and the interference subspace, then take out what still leaks through."""
    r, u, m = sample.covariance, beam.signature, sample.values.shape[-1]
    blocking = tensors.identity_like(r) - u.unsqueeze(-1) * u.conj().unsqueeze(1)
    values, vectors = torch.linalg.eigh(blocking @ r @ blocking)
    floor = torch.minimum(beam.floor, sample.noise)
    strong = values > (_ABOVE_NOISE * _noise_edge(sample) * floor).unsqueeze(-1)
    confined = u + apply(vectors, apply(vectors.mH, beam.w) * strong)
    w = torch.where((is_settled & (sample.snapshots >= m - 1e-6)).unsqueeze(-1), confined, beam.w)
    return w - apply(
        vectors, _leaks(sample, model, beam, w, torch.where(strong, values, torch.inf), vectors)
    )


def _leaks(
    sample: Sample, model: Model, beam: Beam, w: Tensor, values: Tensor, vectors: Tensor
) -> Tensor:
    """h = VᴴRw/λ, each entry shrunk by τ/(τ + v): τ is the spread of true leaks, v that of chance.

    An entry too large for a leak is an echo of the wanted signal. That echo also spills into the
    other entries, however many snapshots there are, so it adds to v.
    """
    passed = apply(sample.covariance, w)
    power = tensors.inner(w, passed).real.unsqueeze(-1)
    cross = apply(vectors.mH, passed)
    h = cross * values.reciprocal()
    size, snapshots = tensors.squared(h), sample.snapshots.unsqueeze(-1)
    errors = tensors.squared(model.corrections - 1).mean(-1, keepdim=True)
    allowed = (_LEAK_ALLOWANCE * beam.floor.unsqueeze(-1) / values).clamp_max(
        _LARGEST_LEAK
    ) + errors
    kept = values.isfinite() & (size < tensors.norm(w).unsqueeze(-1) ** 2 * allowed)
    count = kept.sum(-1, keepdim=True).double()
    leaked = (tensors.squared(cross) / values * kept).sum(-1, keepdim=True)
    echo = (tensors.squared(cross) * (values.isfinite() & ~kept)).sum(-1, keepdim=True)
    chance = (power - leaked).clamp_min(1e-12 * power) / ((snapshots - count).clamp_min(1) * values)
    trust = torch.where(kept, 1 / (chance + _ECHO_SPILL * echo / w.shape[-1] / values**2), 0)
    surplus = ((size * trust).sum(-1, keepdim=True) - count).clamp_min(0)
    spread = surplus * tensors.reciprocal(trust.sum(-1, keepdim=True))
    is_significant = snapshots * leaked > (count + 3 * count.sqrt()) * power
    return h * (spread * trust / (spread * trust + 1)) * is_significant


def separate(sample: Sample, beam: Beam, w: Tensor, look: Tensor) -> Tensor:
    """If w passes a second source beside one at the look direction itself, null it.

    MVDR toward a passes some SNR σ, and w passes 1 + κ times its power. For one source that is
    off the look direction σκ ≈ 1, wherever it is; a much larger product takes two.
    """
    m = look.shape[-1]
    is_strong = sample.values > (_ABOVE_NOISE * _noise_edge(sample) * sample.noise).unsqueeze(-1)
    noise = (sample.values * ~is_strong).sum(-1) / (~is_strong).sum(-1).clamp_min(1)
    is_source = sample.values > (_EDGE_MARGIN * _noise_edge(sample) * noise).unsqueeze(-1)
    values = torch.where(is_source, sample.values, noise.unsqueeze(-1))
    solved = apply(sample.vectors, apply(sample.vectors.mH, look) / values)
    power = 1 / tensors.inner(look, solved).real
    mvdr = solved * power.unsqueeze(-1)
    own_snr = power / (noise * tensors.norm(mvdr) ** 2) - 1
    surplus = tensors.inner(w, apply(sample.covariance, w)).real / power - 1
    displaced = 1 - tensors.squared(tensors.inner(look, beam.signature)) > _DISPLACED
    two = (
        (own_snr > _LEAST_OWN_SNR)
        & (own_snr * surplus > _SECOND_SOURCE)
        & (surplus > 1)
        & displaced
    )
    return torch.where((two & (sample.snapshots > 2 * m)).unsqueeze(-1), mvdr, w)
