"""How well plane waves fit the cells, and what the channels' timing is without that model."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.recordings.wideband.cells import Cells
from torchbeam.recordings.wideband.votes import Ballot

_BY_CHANCE, _LEAST_REPEATING, _OVERSAMPLING = 0.01, 0.05, 4


class Yardstick(NamedTuple):
    """Sound from one place repeats itself from cell to cell, whatever is wrong with the array."""

    weights: Tensor  # [bins, cells]: 0 for a cell that does not repeat
    best: float  # what a perfect model would match of them; 0 if too few repeat to judge
    is_directed: bool  # much of the sound comes from some place, and not from all around

    @property
    def breadth(self) -> float:
        """In bins. A tone's lag cannot be told from an echo's doing."""
        by_bin = self.weights.sum(1)
        return float(by_bin.sum().square() / by_bin.square().sum())

    def fit(self, ballot: Ballot, directions: np.ndarray) -> float:
        if not (self.best and len(directions)):
            return 0.0
        return float((self.weights * ballot.match(directions).amax(-1)).sum()) / self.best


def _repeats(alike: Tensor, freedom: Tensor) -> Tensor:
    """Which cells are more like others than chance makes them, in so many dimensions."""
    count = alike.shape[1]
    by_chance = 1 - (_BY_CHANCE / count) ** (1 / (freedom - 1).clamp_min(1e-3))
    # Among few sensors a close match is common by chance, but not a whole bin that agrees.
    agrees = alike.sum(-1) / max(count - 1, 1) > (1 + 1 / freedom) / 2
    return (alike.amax(-1) > by_chance.clamp_min(0.5)) | (agrees & (count > 16))


def yardstick(ballot: Ballot) -> Yardstick:
    _, count, m = ballot.x.shape
    alike = tensors.squared(ballot.x @ ballot.x.mH) * (1 - torch.eye(count))
    repeats, power = _repeats(alike, torch.tensor(float(m))), ballot.power
    weights, least = ballot.weights * repeats, _LEAST_REPEATING * repeats.numel()
    is_tonal = repeats.sum() > count and power[repeats].sum() > power.sum() / 2
    # Sound from all around spans fewer dimensions than there are sensors, and so repeats too.
    places = torch.from_numpy(ballot.shape.coordinates).float()
    apart = ballot.wavenumbers[:, None, None].float() * torch.cdist(places[:: m // 16 + 1], places)
    freedom = m / torch.sinc(apart / torch.pi).square().sum(-1).mean(-1, keepdim=True)
    best = float((weights * alike.amax(-1)).sum()) * bool(is_tonal or repeats.sum() > least)
    return Yardstick(weights, best, bool(_repeats(alike, freedom).sum() > least))


def coherence(x: Tensor) -> Tensor:
    """[bins, m]: how much each channel shares with the one that it is most like, beyond chance."""
    sums = x.mT @ x.conj()
    sizes = tensors.reciprocal(sums.diagonal(dim1=1, dim2=2).real)
    shared = tensors.squared(sums) * sizes[:, None] * sizes[..., None] * (1 - torch.eye(x.shape[2]))
    return (shared.amax(-1) - np.log(x.shape[2] + 1) / x.shape[1]).clamp_min(0)


def peak_lags(cross: Tensor, bins: Tensor, frame: int) -> tuple[np.ndarray, np.ndarray]:
    """For cross-spectra [bins, n]: the lag of the highest correlation of either sign, and that."""
    size = _OVERSAMPLING * frame
    spectra = torch.zeros(cross.shape[1], size // 2 + 1, dtype=cross.dtype)
    spectra[:, bins] = cross.T
    correlation = torch.fft.irfft(spectra).numpy() * size / 2
    at, rows = np.abs(correlation).argmax(1), np.arange(len(correlation))
    before, top, after = (correlation[rows, (at + step) % size] for step in (-1, 0, 1))
    bend = before - 2 * top + after
    place = at + (before - after) / (2 * np.where(bend, bend, 1))
    return ((place + size / 2) % size - size / 2) / _OVERSAMPLING, top


def wavefront(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """When the dominant sound reaches each channel, in samples, and with which sign.

    Channels join a beam one by one. Cells count as far as the beam agrees on them, so that all
    channels lock onto the same sound.
    """
    x, m = cells.x.sgn(), cells.x.shape[2]
    weights = cells.onset * coherence(cells.x).mean(1, keepdim=True)
    lags, signs, aligned = np.zeros(m), np.ones(m), torch.zeros_like(x)
    aligned[..., 0], beam = x[..., 0], x[..., 0]
    for k in [*range(1, m), *range(m)]:
        others = beam - aligned[..., k]
        cross = (weights * tensors.squared(others) * x[..., k] * others.conj()).sum(1, keepdim=True)
        (lags[k],), (top,) = peak_lags(cross, cells.bins, cells.frame)
        signs[k] = -1 if top < 0 else 1
        turn = torch.exp(2j * np.pi * lags[k] / cells.frame * cells.bins)[:, None]
        aligned[..., k] = signs[k] * x[..., k] * turn
        beam = others + aligned[..., k]
    return lags, signs * (np.sign(signs.sum()) or signs[0])


def agreement(ballot: Ballot, directions: np.ndarray, weights: Tensor) -> Tensor:
    """[bins, m]: each channel against what the others predict for it. Its sum is 1 at best."""
    own = ballot.match(directions).argmax(-1)
    steering = ballot.steering(directions)[torch.arange(len(own))[:, None], own]
    steered = ballot.x * steering.conj()
    products = steered * (steered.sum(-1, keepdim=True) - steered).conj() * weights.unsqueeze(-1)
    return products.sum(1) * tensors.reciprocal(products.abs().sum((0, 1)))
