"""The range of a near source, from the curvature of its wavefront (passive ranging).

See Carter, IEEE Trans. ASSP 29(3), 1981. Direction and curvature κ = 1/range, both from the array's
centre, are sought in turn, for the best match with the points.
"""

import itertools
from dataclasses import replace

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.wideband.clusters import Clustering, Source
from torchbeam.doa.wideband.votes import SearchedPoints, waves_of

_NEAREST_RADII = 1.2  # of the farthest sensor's distance from the centre
_NEAREST_M = 0.2  # or on a small array a curve would pass for the blend of two waves
_SPARE_SENSORS = 2  # beyond the unknowns: with fewer, a curve fits any error of a channel
_CURVATURES = 17  # that are tried in the first round, which each later one narrows
_ROUNDS = 5
_NARROWING = 0.4
_POINTS_A_BIN = 16  # those of most weight
_CLEARLY_BETTER = 1.15  # times a plane wave's score; below it, focusing would gain little anyway


def leads_m(axes: PrincipalAxes, u: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """By how much each sensor hears a source before the centre: [..., d] and [...] -> [..., m]."""
    along = u @ axes.coordinates.T
    bent = curvatures[..., None] * (axes.coordinates**2).sum(1)
    path_over_range = np.sqrt(np.maximum(1 + curvatures[..., None] * (bent - 2 * along), 0))
    # Range less path, in a form that holds at κ = 0.
    return (2 * along - bent) / (1 + path_over_range)


def _scores(points: SearchedPoints, u: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """For trials [n, d] and [n]. The match is squared, so that others' points count for little."""
    leads = torch.from_numpy(leads_m(points.axes, u, curvatures))
    waves = waves_of(points.wavenumbers[:, None, None] * leads)
    match = tensors.squared(points.x @ waves.mH)
    return (points.weights.unsqueeze(-1) * match.square()).sum((0, 1)).numpy()


def _ranged(points: SearchedPoints, source: Source, most_curvature: float) -> Source:
    axes = points.axes
    stencil = np.array(list(itertools.product((0, -1, 1), repeat=axes.rank)))
    turn = 1 / (float(points.wavenumbers.median()) * axes.radii)
    u = source.u
    curvature = most_curvature / 2
    spread = most_curvature / 2 * np.linspace(-1, 1, _CURVATURES)
    for _ in range(_ROUNDS):
        curvatures = (curvature + spread).clip(0, most_curvature)
        curvature = curvatures[_scores(points, u[None], curvatures).argmax()]
        directions = u + stencil * turn / 2
        directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(axes.rank < 3)
        scores = _scores(points, directions, np.full(len(stencil), curvature))
        u = directions[scores.argmax()]
        if len(spread) == _CURVATURES:  # After the first round, every other one will do.
            spread = spread[::2]
        spread = spread * _NARROWING
        turn = turn * _NARROWING
    flat_score = _scores(points, np.array([source.u, u]), np.zeros(2)).max()
    is_near = 0 < curvature < most_curvature and scores.max() > _CLEARLY_BETTER * flat_score
    return source._replace(u=u, range_m=1 / curvature) if is_near else source


def with_ranges(clustering: Clustering) -> Clustering:
    """A source gets a range only where the array is large enough to sense it."""
    points = clustering.points
    m = len(points.axes.coordinates)
    if not clustering.sources or m < points.axes.rank + 2 + _SPARE_SENSORS:
        return clustering
    weights, heaviest = points.weights.topk(min(_POINTS_A_BIN, points.weights.shape[1]))
    x = points.x.take_along_dim(heaviest.unsqueeze(-1), 1)
    points = replace(points, x=x, weights=weights)
    radius_m = np.linalg.norm(points.axes.coordinates, axis=1).max()
    most_curvature = 1 / max(_NEAREST_RADII * radius_m, _NEAREST_M)
    sources = [_ranged(points, source, most_curvature) for source in clustering.sources]
    return replace(clustering, sources=sources)
