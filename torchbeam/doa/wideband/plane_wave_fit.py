"""How well plane waves fit the points, and what the channels' timing is without that model."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.doa.gcc import peak_lags
from torchbeam.doa.wideband.points import Points
from torchbeam.doa.wideband.votes import SearchedPoints

_BY_CHANCE = 0.01  # the share of the points of pure noise that seem to repeat
_LEAST_LIKENESS = 0.5  # |xᴴy|² of two points that repeat, however many sensors there are
_LEAST_REPEATING = 0.05  # the share of the points that must, for a fit to mean anything
_POINTS_FOR_AGREEMENT = 16  # in a bin
_SENSORS_FOR_FREEDOM = 16  # of a large array, only about so many are looked from


class Repeats(NamedTuple):
    """Sound from one place repeats from point to point, whatever is wrong with the array.

    So what a perfect model would match can be known without one.
    """

    weights: Tensor  # [bins, points]: 0 for a point that does not repeat
    best_match: float  # their weighted sum; 0 if too few repeat to judge
    is_directed: bool  # much of the sound comes from some place, and not from all around

    @property
    def breadth_bins(self) -> float:
        """Over how many the sound is spread. A tone's lag cannot be told from an echo's doing."""
        by_bin = self.weights.sum(1)
        return float(by_bin.sum().square() / by_bin.square().sum())

    def fit(self, points: SearchedPoints, directions: np.ndarray) -> float:
        """The share of the best match that waves from these directions reach."""
        if not (self.best_match and len(directions)):
            return 0.0
        return float((self.weights * points.match(directions).amax(-1)).sum()) / self.best_match


def _does_repeat(likeness: Tensor, dimensions: Tensor) -> Tensor:
    """Which points are more like others than chance makes them, in so many dimensions."""
    count = likeness.shape[1]
    by_chance = 1 - (_BY_CHANCE / count) ** (1 / (dimensions - 1).clamp_min(1e-3))
    has_twin = likeness.amax(-1) > by_chance.clamp_min(_LEAST_LIKENESS)
    # Among few sensors a close match is common by chance, but not a whole bin that agrees.
    agrees = likeness.sum(-1) / max(count - 1, 1) > (1 + 1 / dimensions) / 2
    return has_twin | agrees if count > _POINTS_FOR_AGREEMENT else has_twin


def _diffuse_dimensions(points: SearchedPoints) -> Tensor:
    """[bins, 1]. Sound from all around spans fewer than there are sensors, and so repeats too."""
    places = torch.from_numpy(points.axes.coordinates).float()
    some = places[:: len(places) // _SENSORS_FOR_FREEDOM + 1]
    phases = points.wavenumbers[:, None, None].float() * torch.cdist(some, places)
    return len(places) / torch.sinc(phases / torch.pi).square().sum(-1).mean(-1, keepdim=True)


def find_repeats(points: SearchedPoints) -> Repeats:
    _, count, m = points.x.shape
    likeness = tensors.squared(points.x @ points.x.mH) * (1 - torch.eye(count))
    repeats = _does_repeat(likeness, torch.tensor(float(m)))
    weights = points.weights * repeats
    enough = _LEAST_REPEATING * repeats.numel()
    is_tonal = repeats.sum() > count and points.power[repeats].sum() > points.power.sum() / 2
    can_judge = is_tonal or repeats.sum() > enough
    best_match = float((weights * likeness.amax(-1)).sum()) if can_judge else 0.0
    is_directed = _does_repeat(likeness, _diffuse_dimensions(points)).sum() > enough
    return Repeats(weights, best_match, bool(is_directed))


def coherence(x: Tensor) -> Tensor:
    """[bins, m]: how much each channel shares with the one that it is most like, beyond chance."""
    _, count, m = x.shape
    sums = x.mT @ x.conj()
    scales = tensors.reciprocal(sums.diagonal(dim1=1, dim2=2).real)
    shared = tensors.squared(sums) * scales[:, None] * scales[..., None] * (1 - torch.eye(m))
    return (shared.amax(-1) - np.log(m + 1) / count).clamp_min(0)


class Wavefront(NamedTuple):
    """How the dominant sound reaches each channel."""

    lags: np.ndarray  # in samples
    signs: np.ndarray  # +1 for most


def measure_wavefront(points: Points) -> Wavefront:
    """By GCC-PHAT with a beam that the channels join one by one, in two rounds.

    Points count as far as the beam agrees on them, so that all channels lock onto the same sound.
    """
    phases = points.x.sgn()
    m = phases.shape[2]
    weights = points.onset_weight * coherence(points.x).mean(1, keepdim=True)
    lags = np.zeros(m)
    signs = np.ones(m)
    aligned = torch.zeros_like(phases)
    aligned[..., 0] = beam = phases[..., 0]
    for k in [*range(1, m), *range(m)]:
        others = beam - aligned[..., k]
        products = weights * tensors.squared(others) * phases[..., k] * others.conj()
        (lags[k],), (peak,) = peak_lags(products.sum(1, keepdim=True), points.bins, points.frame)
        signs[k] = -1 if peak < 0 else 1
        turn = torch.exp(2j * np.pi * lags[k] / points.frame * points.bins)[:, None]
        aligned[..., k] = signs[k] * phases[..., k] * turn
        beam = others + aligned[..., k]
    return Wavefront(lags, signs * (np.sign(signs.sum()) or signs[0]))


def agreement(points: SearchedPoints, directions: np.ndarray, weights: Tensor) -> Tensor:
    """[bins, m]: each channel against what the others predict for it. Its sum is 1 at best."""
    own_source = points.match(directions).argmax(-1)
    bins = torch.arange(len(own_source))[:, None]
    steered = points.x * points.steering(directions)[bins, own_source].conj()
    others = steered.sum(-1, keepdim=True) - steered
    products = steered * others.conj() * weights.unsqueeze(-1)
    return products.sum(1) * tensors.reciprocal(products.abs().sum((0, 1)))
