"""From votes to sources. A cluster of votes is one only if the stronger ones do not explain it.

Clusters are found by mean shift (Fukunaga and Hostetler, IEEE Trans. Inf. Theory 21(1), 1975). A
place is a direction with each component scaled by its axis's radius, so that votes blur evenly.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.doa.directions import degrees_apart
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.wideband.points import unit_length
from torchbeam.doa.wideband.votes import SearchedPoints, Votes, cast_votes, waves_of

MOST_SOURCES = 10
_SEEDS = 400  # votes from which mean shift may start
_MEAN_SHIFT_STEPS = 12
_MEAN_SHIFT_BLURS = 6  # a vote farther away has no pull
_MOST_FAILURES = 3  # clusters that are no source, before the search ends
_FARTHEST = 1.15  # |u|: a source near endfire may come out somewhat beyond 1
# In blurs: the votes that count for a cluster, those that go with it, and its surroundings.
_INSIDE = 1.5
_RETIRED = 2.5
_AROUND = 3.5
# A source has so many times the votes of its surroundings, and so many nats of Poisson evidence.
_CONTRAST = 2.2
_EVIDENCE = 18.0
_LEAST_SHARE = 0.2  # of each stronger source's votes, or of its power; less is an echo
_MIXED = 0.7  # the share of a cluster that the known sources together may match better
_LOBE_SLACK = 2.5  # times a vote's own misfit, by which a source may fit it worse and explain it
# An echo from a floor or a table has its source's azimuth, and far fewer votes.
_ECHO_DEG = 10.0
_ECHO_SHARE = 0.3
_OVERHEAD_DEG = 80.0  # of elevation; above it an azimuth means little
# A source beneath the others: its points' least match, their most overlap with those, and its
# least shares of all votes and of the strongest source's power.
_PURE = 0.85
_APART = 0.3
_BENEATH_VOTES = 0.1
_BENEATH_POWER = 0.003
_POINTS_A_REMOVED_SOURCE = 8  # in each bin, or removing the sources would take the rest too


class Source(NamedTuple):
    u: np.ndarray
    votes: float
    power: float
    range_m: float | None = None  # from the array's centre, if it is near enough to tell
    is_doubtful: bool = False  # it hardly stands out, or is only there to make up a given number


@dataclass(frozen=True)
class Clustering:
    points: SearchedPoints
    votes: Votes
    sources: list[Source]  # those with most votes first
    is_unexplained: np.ndarray  # which votes are not the grating lobes of a source

    def directions(self, most: int = MOST_SOURCES) -> np.ndarray:
        """[sources, d]."""
        return np.reshape([source.u for source in self.sources[:most]], (-1, self.points.axes.rank))


def _stretch(axes: PrincipalAxes) -> np.ndarray:
    """From a direction to its place."""
    return axes.radii / axes.radii[0]


def vote_shares(directions: np.ndarray, votes: Votes, axes: PrincipalAxes) -> np.ndarray:
    """[directions, votes]: how much of each vote falls on each direction."""
    there = torch.from_numpy(directions * _stretch(axes)).float()
    here = torch.from_numpy(votes.u * _stretch(axes)).float()
    blurs = torch.cdist(there, here, compute_mode="donot_use_mm_for_euclid_dist")
    blurs /= torch.from_numpy(votes.blur).float()
    # Capped, since numbers near underflow are slow.
    return blurs.square_().clamp_max_(60).mul_(-0.5).exp_().numpy()


def _mean_shift(
    centre: np.ndarray, places: np.ndarray, votes: Votes, is_live: np.ndarray
) -> np.ndarray:
    """Sharp votes pull harder."""
    is_near = is_live & (np.linalg.norm(places - centre, axis=1) < _MEAN_SHIFT_BLURS * votes.blur)
    places = places[is_near]
    weight = votes.weight[is_near]
    variance = votes.blur[is_near] ** 2
    for _ in range(_MEAN_SHIFT_STEPS):
        pull = weight / variance * np.exp(-0.5 * ((places - centre) ** 2).sum(1) / variance)
        centre = pull @ places / pull.sum()
    return centre


def _steps_aside(centre: np.ndarray, axes: PrincipalAxes) -> np.ndarray:
    if axes.rank == 1:
        return np.array([[-2.0], [-1], [1], [2]])
    turns = np.arange(8) * math.pi / 4
    ring = np.stack([np.cos(turns), np.sin(turns)], 1)
    if axes.rank == 2:
        return ring
    tangents = np.linalg.svd((centre / _stretch(axes) ** 2)[None])[2][1:]
    return ring @ tangents


def _background(centre: np.ndarray, votes: Votes, axes: PrincipalAxes) -> float:
    """The weight that as large a patch beside the centre typically holds."""
    offsets = (votes.u * _stretch(axes) - centre) / votes.blur[:, None]
    distances = np.linalg.norm(offsets, axis=1)
    is_near = distances < 2 * _AROUND + _INSIDE
    weight = votes.weight[is_near]
    blur = np.average(votes.blur[is_near], weights=weight * np.exp(-distances[is_near]))
    steps = _steps_aside(centre, axes)
    is_in_sky = np.linalg.norm((centre + _AROUND * blur * steps) / _stretch(axes), axis=1) <= 1
    if axes.rank < 3 and is_in_sky.any():
        steps = steps[is_in_sky]
    is_inside = np.linalg.norm(offsets[is_near] - _AROUND * steps[:, None], axis=-1) < _INSIDE
    return float(np.median(is_inside @ weight))


def _stands_out(cluster: Votes, background: float) -> bool:
    total = cluster.weight.sum()
    one_vote = cluster.weight @ cluster.weight / max(total, 1e-30)
    expected = one_vote + background
    if total <= _CONTRAST * expected:
        return False
    return bool(total * (math.log(total / expected) - 1) + expected > _EVIDENCE * one_vote)


def _is_echo(candidate: Source, source: Source, axes: PrincipalAxes) -> bool:
    if max(candidate.votes / source.votes, candidate.power / source.power) <= _LEAST_SHARE:
        return True
    azimuth, elevation = axes.angles_deg(candidate.u)
    source_azimuth, source_elevation = axes.angles_deg(source.u)
    is_beside = degrees_apart(azimuth, source_azimuth) < _ECHO_DEG
    is_low = max(abs(elevation), abs(source_elevation)) < _OVERHEAD_DEG
    return axes.rank > 1 and is_beside and is_low and candidate.votes < _ECHO_SHARE * source.votes


def _is_mixture(points: SearchedPoints, cluster: Votes, sources: list[Source]) -> bool:
    """Where two sources meet in a point, it looks like a wave from somewhere between them."""
    _, count, m = points.x.shape
    if not 2 <= len(sources) <= m - 2:
        return False
    voters = torch.from_numpy(cluster.point)
    span = torch.linalg.qr(points.steering(np.array([source.u for source in sources])).mT)[0]
    within = points.x.flatten(0, 1)[voters].unsqueeze(1) @ span[voters // count].conj()
    is_mixed = tensors.squared(within).sum((1, 2)).numpy() > cluster.match
    return bool(np.average(is_mixed, weights=cluster.weight) > _MIXED)


def _fits_as_well(points: SearchedPoints, votes: Votes, source: Source) -> np.ndarray:
    """Which votes may be the source's, cast for one of its grating lobes."""
    match = points.match(source.u[None]).numpy().ravel()[votes.point]
    slack = _LOBE_SLACK * (1 - votes.match) + 2 * (votes.size * votes.blur) ** 2
    return (match > votes.match / 2) & (1 - match < slack)


def _cluster(points: SearchedPoints, votes: Votes, wanted: int = 0) -> Clustering:
    """The clusters that fail the tests make up the number that is `wanted`."""
    axes = points.axes
    places = votes.u * _stretch(axes)
    power = points.power.numpy().ravel()[votes.point]
    seeds = np.flatnonzero(np.linalg.norm(votes.u, axis=1) < _FARTHEST)
    seeds = seeds[:: len(seeds) // _SEEDS + 1]
    shares = vote_shares(votes.u[seeds], votes, axes)
    is_live = np.ones(len(places), bool)
    is_unexplained = is_live.copy()
    sources: list[Source] = []
    failed: list[Source] = []
    most = max(MOST_SOURCES, wanted)
    while len(failed) < _MOST_FAILURES + wanted and len(sources) < most and is_live[seeds].any():
        density = shares @ (votes.weight * is_live).astype(np.float32)
        seed = seeds[(density * is_live[seeds]).argmax()]
        centre = _mean_shift(places[seed], places, votes, is_live)
        blurs_away = np.linalg.norm(places - centre, axis=1) / votes.blur
        is_own = is_live & (blurs_away < _INSIDE)
        is_retired = blurs_away < _RETIRED
        cluster = votes.only(is_own)
        candidate = Source(centre / _stretch(axes), cluster.weight.sum(), power[is_own].sum())
        if (
            is_own.any()
            and _stands_out(cluster, _background(centre, votes.only(is_unexplained), axes))
            and np.linalg.norm(candidate.u) < _FARTHEST
            and not any(_is_echo(candidate, source, axes) for source in sources)
            and not _is_mixture(points, cluster, sources)
        ):
            sources.append(candidate)
            is_lobe = _fits_as_well(points, votes, candidate) & ~is_retired
            is_unexplained &= ~(is_lobe & is_live)
            is_retired |= is_lobe
        else:
            failed.append(candidate._replace(is_doubtful=True))
        is_live &= ~is_retired
        is_live[seed] = False
    sources.sort(key=lambda source: -source.votes)
    spare = [one for one in failed if one.power > 0 and np.linalg.norm(one.u) < _FARTHEST]
    sources += spare[: max(wanted - len(sources), 0)]
    return Clustering(points, votes, sources, is_unexplained)


def find_sources(points: SearchedPoints) -> Clustering:
    return _cluster(points, cast_votes(points))


def _source_beneath(clustering: Clustering) -> Source | None:
    """Whatever moves with a known source's beam is taken out, which includes its early echoes."""
    points = clustering.points
    known = clustering.directions()
    _, count, m = points.x.shape
    if not 0 < len(known) <= (m - 2) // 2 or count < _POINTS_A_REMOVED_SOURCE * len(known):
        return None
    steering = points.steering(known)
    x = points.x * points.power.sqrt().unsqueeze(-1)
    beams = torch.linalg.qr(x @ steering.mH)[0]
    rest = x - beams @ (beams.mH @ x)
    points = replace(points, x=unit_length(rest), power=tensors.norm(rest).square())

    votes = cast_votes(points)
    bins = torch.from_numpy(votes.point // count)
    leads_m = torch.from_numpy(votes.u @ points.axes.coordinates.T)
    voted = waves_of(points.wavenumbers[bins, None] * leads_m)
    overlap = tensors.squared(steering[bins].conj() @ voted.unsqueeze(-1)).sum((1, 2)).numpy()
    found = _cluster(points, votes.only((votes.match > _PURE) & (overlap < _APART))).sources
    if not found or found[0].votes <= _BENEATH_VOTES * float(points.weights.sum()):
        return None
    return found[0] if found[0].power > _BENEATH_POWER * clustering.sources[0].power else None


def with_hidden_sources(clustering: Clustering) -> Clustering:
    """A steady source under a louder one wins no point, until the louder is taken out."""
    while len(clustering.sources) < MOST_SOURCES and (weaker := _source_beneath(clustering)):
        clustering = replace(clustering, sources=[*clustering.sources, weaker])
    return clustering


def with_count(clustering: Clustering, wanted: int) -> Clustering:
    """Of too many sources the last found go. Too few are made up with doubtful ones."""
    sources = clustering.sources[:wanted]
    if len(sources) < wanted:
        stretch = _stretch(clustering.points.axes)
        for spare in _cluster(clustering.points, clustering.votes, wanted).sources:
            apart = [np.linalg.norm((spare.u - source.u) * stretch) for source in sources]
            if min(apart, default=math.inf) > np.median(clustering.votes.blur):
                sources.append(spare)
    return replace(clustering, sources=sources[:wanted])
