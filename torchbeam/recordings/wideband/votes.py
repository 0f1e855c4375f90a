"""Each cell votes for the plane wave that matches it best, if that is better than chance."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.recordings.shape import Shape
from torchbeam.recordings.wideband.cells import Cells, unit

# In radians of phase across the array's rms radius: where bins begin to count, and count fully.
_LEAST_SIZE, _FULL_SIZE = 0.15, 1.5
_BY_CHANCE, _WIDEST_BLUR, _BLUR = 0.1, 0.07, 0.3
_MOST_PRODUCTS, _MOST_GRID, _ENTRIES_AT_ONCE = 1.5e9, 200_000, 1 << 21
_EQUALISED_CELLS = 48


@dataclass(frozen=True)
class Ballot:
    """The cells that are searched, with their channels equalised."""

    shape: Shape
    x: Tensor  # [bins, cells, m]
    wavenumbers: Tensor  # [bins]
    weights: Tensor  # [bins, cells]
    power: Tensor
    bins: Tensor

    def steering(self, u: np.ndarray) -> Tensor:
        """[sources, d] -> [bins, sources, m]."""
        leads = torch.from_numpy(u @ self.shape.coordinates.T)
        return waves(self.wavenumbers[:, None, None] * leads)

    def match(self, u: np.ndarray) -> Tensor:
        """|aᴴx|² of every cell, [bins, cells, sources]."""
        return tensors.squared(self.x @ self.steering(u).mH)


@dataclass(frozen=True)
class Votes:
    cell: np.ndarray  # its index among the ballot's, flattened
    u: np.ndarray  # [votes, d]
    match: np.ndarray
    weight: np.ndarray
    size: np.ndarray  # the array's, in radians at that frequency
    blur: np.ndarray


def waves(phases: Tensor) -> Tensor:
    phases, size = phases.float(), phases.shape[-1] ** -0.5
    return torch.complex(phases.cos() * size, phases.sin() * size)


def _grid_points(shape: Shape, size: Tensor) -> Tensor:
    across = [(2 * size * r / shape.radii[0]).clamp_min(3) for r in shape.radii]
    return [2 * across[0], math.pi * across[0] * across[-1], 4 * math.pi * across[0] ** 2][
        shape.rank - 1
    ]


def ballot_of(cells: Cells, positions: np.ndarray, speed: float) -> Ballot:
    """The loudest bins that the work allows."""
    shape, wavenumbers = Shape.of(positions), 2 * math.pi * cells.hertz / speed
    size, (_, count, m) = wavenumbers * shape.radii[0], cells.x.shape
    points = _grid_points(shape, size)
    usable = ((size >= _LEAST_SIZE) & (points < _MOST_GRID)).nonzero().view(-1)
    usable = usable[cells.power[usable].sum(1).argsort(descending=True)]
    work = points[usable] * (count + 16) * (m + 4)
    chosen = usable[work.cumsum(0) <= _MOST_PRODUCTS].sort().values
    # Few cells say little about a channel's level, so neighbouring bins help.
    reach, levels = _EQUALISED_CELLS // count, tensors.squared(cells.x).mean(1).T[None]
    levels = (
        torch.nn.functional.avg_pool1d(levels, 2 * reach + 1, 1, reach)[0].T
        if len(size) > reach
        else levels[0].T
    )
    x = unit(cells.x[chosen] * tensors.reciprocal(levels[chosen].sqrt()).unsqueeze(1))
    weights = (size[chosen, None] / _FULL_SIZE).clamp_max(1).float() * cells.onset[chosen]
    return Ballot(shape, x, wavenumbers[chosen], weights, cells.power[chosen], cells.bins[chosen])


def _best_on_grid(ballot: Ballot, sizes: np.ndarray) -> Tensor:
    shape, (bins, count, m) = ballot.shape, ballot.x.shape
    # Bins share a grid, which is at most a fifth finer than they need.
    fineness = 3 * 1.2 ** np.ceil(np.log(np.maximum(2 * sizes / 3, 1)) / math.log(1.2))
    best = torch.empty(bins, count, shape.rank, dtype=torch.float64)
    for value in np.unique(fineness):
        grid, alike = (
            torch.from_numpy(shape.grid(1 / value, 1 + 0.5 / value)),
            np.flatnonzero(fineness == value),
        )
        leads = (grid @ torch.from_numpy(shape.coordinates.T)).float()
        for some in torch.from_numpy(alike).split(
            max(1, _ENTRIES_AT_ONCE // (len(grid) * max(count, m)))
        ):
            phases, x = ballot.wavenumbers[some, None, None].float() * leads.T, ballot.x[some]
            waves = torch.cat([phases.cos(), phases.sin()], 1)
            real, imaginary = (torch.cat([z.real, z.imag], -1) @ waves for z in (x, -1j * x))
            best[some] = grid[real.square_().addcmul_(imaginary, imaginary).numpy().argmax(-1)]
    return best


def _refined(x: Tensor, wavenumbers: Tensor, u: Tensor, shape: Shape) -> tuple[Tensor, Tensor]:
    """Two Gauss-Newton steps on the phases, for cells [n, m]. Gives u and the match."""
    coordinates, spread = torch.from_numpy(shape.coordinates), torch.from_numpy(shape.radii**2)
    for step in range(3):
        turned = x * waves(-wavenumbers * (u @ coordinates.T))
        total = turned.sum(-1, keepdim=True)
        if step < 2:
            slope = (turned * total.sgn().conj()).imag.double() @ coordinates
            change = slope * tensors.reciprocal(total.abs() * wavenumbers) / spread
            if shape.rank == 3:  # The step must stay on the sphere.
                along = u / spread
                change -= along * ((u * change).sum(-1) / (u * along).sum(-1)).unsqueeze(-1)
            u = u + change
            u = torch.nn.functional.normalize(u, dim=-1) if shape.rank == 3 else u
    return u, tensors.squared(total[:, 0])


def cast(ballot: Ballot) -> Votes:
    shape, (_, count, m) = ballot.shape, ballot.x.shape
    sizes, wavenumbers = (
        ballot.wavenumbers.numpy() * shape.radii[0],
        ballot.wavenumbers.repeat_interleave(count),
    )
    start = _best_on_grid(ballot, sizes).flatten(0, 1)
    u, match = (
        v.numpy() for v in _refined(ballot.x.flatten(0, 1), wavenumbers[:, None], start, shape)
    )
    # Noise has one try for each beam that fits in the sky.
    beams = np.prod(1 + np.outer(wavenumbers, shape.radii[:2]), 1) * (1 + (shape.rank == 3))
    cell = np.flatnonzero(match > 1 - (_BY_CHANCE / beams) ** (1 / (m - 1)))
    size, weight = sizes[cell // count], match[cell] ** 2 * ballot.weights.numpy().ravel()[cell]
    return Votes(cell, u[cell], match[cell], weight, size, np.minimum(_WIDEST_BLUR, _BLUR / size))
