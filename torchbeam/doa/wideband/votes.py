"""Each point votes for the plane wave that matches it best, if that is better than chance.

A point's match with a wave is |aᴴx|², for a and x of length 1. The array's size in a bin is kr: the
wavenumber times its rms radius, which is the phase across it in radians.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.wideband.points import Points, unit_length

_LEAST_SIZE = 0.15  # kr below which a bin tells no direction
_FULL_SIZE = 1.5  # kr from which its votes count in full
_BY_CHANCE = 0.1  # the share of the points of pure noise that vote
# A vote is spread over this share of 1/kr in u, and at most so far.
_BLUR = 0.3
_WIDEST_BLUR = 0.07
# The search's budget, about a second: beyond it the quietest bins are left out.
_MOST_PRODUCTS = 1.5e9
_MOST_GRID_POINTS = 200_000
_ENTRIES_AT_ONCE = 1 << 21
_EQUALISED_POINTS = 48  # from which a channel's level in a bin is judged
_GRID_RATIO = 1.2  # bins share a grid, which is at most so much finer than they need
_GAUSS_NEWTON_STEPS = 2


@dataclass(frozen=True)
class SearchedPoints:
    """Those of the bins that are searched, with their channels equalised."""

    axes: PrincipalAxes  # in metres
    x: Tensor  # [bins, points, m]
    wavenumbers: Tensor  # [bins], in radians a metre
    weights: Tensor  # [bins, points]: of their votes
    power: Tensor
    bins: Tensor

    def steering(self, u: np.ndarray) -> Tensor:
        """[sources, d] -> [bins, sources, m]."""
        leads_m = torch.from_numpy(u @ self.axes.coordinates.T)
        return waves_of(self.wavenumbers[:, None, None] * leads_m)

    def match(self, u: np.ndarray) -> Tensor:
        """Of every point with these directions: [bins, points, sources]."""
        return tensors.squared(self.x @ self.steering(u).mH)


@dataclass(frozen=True)
class Votes:
    point: np.ndarray  # its index among the searched points, flattened
    u: np.ndarray  # [votes, d]
    match: np.ndarray
    weight: np.ndarray
    size: np.ndarray  # kr
    blur: np.ndarray

    def only(self, is_kept: np.ndarray) -> "Votes":
        return Votes(*(values[is_kept] for values in vars(self).values()))


def waves_of(phases: Tensor) -> Tensor:
    """[..., m], of length 1 and in single precision."""
    phases = phases.float()
    size = phases.shape[-1] ** -0.5
    return torch.complex(phases.cos() * size, phases.sin() * size)


def _grid_points(axes: PrincipalAxes, sizes: Tensor) -> Tensor:
    """About how many each bin's grid has."""
    steps = [(2 * sizes * radius / axes.radii[0]).clamp_min(3) for radius in axes.radii]
    if axes.rank == 1:
        return 2 * steps[0]
    if axes.rank == 2:
        return math.pi * steps[0] * steps[1]
    return 4 * math.pi * steps[0] ** 2


def _channel_levels(points: Points) -> Tensor:
    """[bins, m]. Few points say little about a channel's level, so neighbouring bins help."""
    levels = tensors.squared(points.x).mean(1)
    reach = _EQUALISED_POINTS // points.x.shape[1]
    if len(levels) <= reach:
        return levels
    return torch.nn.functional.avg_pool1d(levels.T[None], 2 * reach + 1, 1, reach)[0].T


def searched_points(points: Points, positions_m: np.ndarray, speed: float) -> SearchedPoints:
    """The loudest bins that the budget allows."""
    axes = PrincipalAxes.of(positions_m)
    _, count, m = points.x.shape
    wavenumbers = 2 * math.pi * points.hertz / speed
    sizes = wavenumbers * axes.radii[0]
    grid_points = _grid_points(axes, sizes)
    usable = ((sizes >= _LEAST_SIZE) & (grid_points < _MOST_GRID_POINTS)).nonzero().view(-1)
    usable = usable[points.power[usable].sum(1).argsort(descending=True)]
    # Making a grid's steering vectors costs about as much as 16 points and 4 sensors more.
    products = grid_points[usable] * (count + 16) * (m + 4)
    bins = usable[products.cumsum(0) <= _MOST_PRODUCTS].sort().values

    equalising = tensors.reciprocal(_channel_levels(points)[bins].sqrt())
    x = unit_length(points.x[bins] * equalising.unsqueeze(1))
    weights = (sizes[bins, None] / _FULL_SIZE).clamp_max(1).float() * points.onset_weight[bins]
    return SearchedPoints(
        axes, x, wavenumbers[bins], weights, points.power[bins], points.bins[bins]
    )


def _best_on_grid(points: SearchedPoints, sizes: np.ndarray) -> Tensor:
    """u of each point, [bins, points, d], from a grid with steps of 1/2kr, and a third at most."""
    axes = points.axes
    bins, count, m = points.x.shape
    refinements = np.ceil(np.log(np.maximum(2 * sizes / 3, 1)) / math.log(_GRID_RATIO))
    steps_a_unit = 3 * _GRID_RATIO**refinements
    best = torch.empty(bins, count, axes.rank, dtype=torch.float64)
    for steps in np.unique(steps_a_unit):
        grid = torch.from_numpy(axes.grid(1 / steps, 1 + 0.5 / steps))
        leads_m = (grid @ torch.from_numpy(axes.coordinates.T)).float()
        alike = torch.from_numpy(np.flatnonzero(steps_a_unit == steps))
        for some in alike.split(max(1, _ENTRIES_AT_ONCE // (len(grid) * max(count, m)))):
            # In real arithmetic, which is faster here.
            phases = points.wavenumbers[some, None, None].float() * leads_m.T
            waves = torch.cat([phases.cos(), phases.sin()], 1)
            x = points.x[some]
            real = torch.cat([x.real, x.imag], -1) @ waves
            imaginary = torch.cat([x.imag, -x.real], -1) @ waves
            best[some] = grid[real.square_().addcmul_(imaginary, imaginary).numpy().argmax(-1)]
    return best


def _refined(
    x: Tensor, wavenumbers: Tensor, u: Tensor, axes: PrincipalAxes
) -> tuple[Tensor, Tensor]:
    """Gauss-Newton steps on the phases, for points [n, m]. Gives u and the match."""
    coordinates = torch.from_numpy(axes.coordinates)
    spread = torch.from_numpy(axes.radii**2)

    def steered(u: Tensor) -> Tensor:
        return x * waves_of(-wavenumbers * (u @ coordinates.T))

    for _ in range(_GAUSS_NEWTON_STEPS):
        terms = steered(u)
        total = terms.sum(-1, keepdim=True)
        slope = (terms * total.sgn().conj()).imag.double() @ coordinates
        change = slope * tensors.reciprocal(total.abs() * wavenumbers) / spread
        if axes.rank < 3:
            u = u + change
        else:  # The step must stay on the sphere.
            outward = u / spread
            change -= outward * ((u * change).sum(-1) / (u * outward).sum(-1)).unsqueeze(-1)
            u = torch.nn.functional.normalize(u + change, dim=-1)
    return u, tensors.squared(steered(u).sum(-1))


def cast_votes(points: SearchedPoints) -> Votes:
    axes = points.axes
    _, count, m = points.x.shape
    sizes = points.wavenumbers.numpy() * axes.radii[0]
    wavenumbers = points.wavenumbers.repeat_interleave(count)
    start = _best_on_grid(points, sizes).flatten(0, 1)
    refined = _refined(points.x.flatten(0, 1), wavenumbers[:, None], start, axes)
    u, match = (values.numpy() for values in refined)

    # Noise has one try for each beam that fits in the sky. A body sees both its halves.
    beams = np.prod(1 + np.outer(wavenumbers, axes.radii[:2]), 1) * (2 if axes.rank == 3 else 1)
    voters = np.flatnonzero(match > 1 - (_BY_CHANCE / beams) ** (1 / (m - 1)))
    size = sizes[voters // count]
    weight = match[voters] ** 2 * points.weights.numpy().ravel()[voters]
    blur = np.minimum(_WIDEST_BLUR, _BLUR / size)
    return Votes(voters, u[voters], match[voters], weight, size, blur)
