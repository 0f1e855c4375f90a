"""From votes to sources. A heap of votes is one only if the stronger ones do not explain it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.recordings.shape import Shape
from torchbeam.recordings.wideband.cells import unit
from torchbeam.recordings.wideband.votes import Ballot, Votes, cast, waves

MOST_SOURCES = 10
_SEEDS, _MOST_FAILURES, _FARTHEST = 400, 3, 1.15
# In blurs: the votes that count for a candidate, those that go with it, and its surroundings.
_INSIDE, _RETIRED, _AROUND = 1.5, 2.5, 3.5
_CONTRAST, _EVIDENCE, _LEAST_SHARE, _MIXED = 2.2, 18.0, 0.2, 0.7
# An echo from a floor or a table has its source's azimuth, and far fewer votes.
_ECHO_DEG, _ECHO_SHARE, _OVERHEAD_DEG = 10.0, 0.3, 80.0
# A source beneath the others: its cells' match, its overlap with those, and its least size.
_PURE, _APART, _BENEATH_SHARE, _BENEATH_POWER = 0.85, 0.3, 0.1, 0.003


class Source(NamedTuple):
    u: np.ndarray
    votes: float
    power: float


@dataclass(frozen=True)
class Sighting:
    ballot: Ballot
    votes: Votes
    sources: list[Source]  # those with most votes first
    unexplained: np.ndarray  # which votes are not the grating lobes of a source

    def directions(self, most: int = MOST_SOURCES) -> np.ndarray:
        return np.reshape(
            [source.u for source in self.sources[:most]], (-1, self.ballot.shape.rank)
        )


def density(places: np.ndarray, votes: Votes, shape: Shape, chosen: np.ndarray) -> np.ndarray:
    """[places, chosen votes]: how much of each vote falls on each place."""
    stretch = shape.radii / shape.radii[0]
    there, here = (torch.from_numpy(u * stretch).float() for u in (places, votes.u[chosen]))
    apart = torch.cdist(there, here, compute_mode="donot_use_mm_for_euclid_dist")
    return (
        apart.div_(torch.from_numpy(votes.blur[chosen]).float())
        .square_()
        .clamp_max_(60)
        .mul_(-0.5)
        .exp_()
        .numpy()
    )


def _summit(start: np.ndarray, places: np.ndarray, votes: Votes, live: np.ndarray) -> np.ndarray:
    """Mean shift, in which sharp votes pull harder."""
    near = live & (np.linalg.norm(places - start, axis=1) < 6 * votes.blur)
    places, weight, blur = places[near], votes.weight[near], votes.blur[near]
    for _ in range(12):
        pull = weight / blur**2 * np.exp(-0.5 * ((places - start) ** 2).sum(1) / blur**2)
        start = pull @ places / pull.sum()
    return start


def _surroundings(
    centre: np.ndarray, places: np.ndarray, votes: Votes, shape: Shape, counted: np.ndarray
) -> float:
    """The weight that as large a patch beside the centre typically holds."""
    stretch, turns = shape.radii / shape.radii[0], np.arange(8) * math.pi / 4
    steps = (
        np.array([[-2.0], [-1], [1], [2]])
        if shape.rank == 1
        else np.stack([np.cos(turns), np.sin(turns)], 1)
    )
    if shape.rank == 3:
        steps = steps @ np.linalg.svd((centre / stretch**2)[None])[2][1:]
    offsets = (places - centre) / votes.blur[:, None]
    apart = np.linalg.norm(offsets, axis=1)
    near = counted & (apart < 2 * _AROUND + _INSIDE)
    offsets, weight = offsets[near], votes.weight[near]
    blur = np.average(votes.blur[near], weights=weight * np.exp(-apart[near]))
    is_in_sky = np.linalg.norm((centre + _AROUND * blur * steps) / stretch, axis=1) <= 1
    steps = steps[is_in_sky] if shape.rank < 3 and is_in_sky.any() else steps
    inside = np.linalg.norm(offsets - _AROUND * steps[:, None], axis=-1) < _INSIDE
    return float(np.median(inside @ weight))


def _is_floor_echo(candidate: Source, source: Source, shape: Shape) -> bool:
    (azimuth, elevation), (other, height) = map(shape.angles_deg, (candidate.u, source.u))
    is_beside = abs((azimuth - other + 180) % 360 - 180) < _ECHO_DEG
    is_low = max(abs(elevation), abs(height)) < _OVERHEAD_DEG
    return shape.rank > 1 and is_beside and is_low and candidate.votes < _ECHO_SHARE * source.votes


def _is_mixture(ballot: Ballot, votes: Votes, own: np.ndarray, sources: list[Source]) -> bool:
    """Where two sources meet in a cell, it looks like a wave from somewhere between them."""
    if not 2 <= len(sources) <= ballot.x.shape[2] - 2:
        return False
    cells = torch.from_numpy(votes.cell[own])
    span = torch.linalg.qr(ballot.steering(np.array([source.u for source in sources])).mT)[0]
    within = ballot.x.flatten(0, 1)[cells].unsqueeze(1) @ span[cells // ballot.x.shape[1]].conj()
    is_mixed = tensors.squared(within).sum((1, 2)).numpy() > votes.match[own]
    return bool(np.average(is_mixed, weights=votes.weight[own]) > _MIXED)


def _heaps(ballot: Ballot, votes: Votes) -> Sighting:
    shape, sources = ballot.shape, list[Source]()
    stretch, power = shape.radii / shape.radii[0], ballot.power.numpy().ravel()[votes.cell]
    places, live, failures = votes.u * stretch, np.ones(len(power), bool), 0
    unexplained = live.copy()
    seeds = np.flatnonzero(np.linalg.norm(votes.u, axis=1) < _FARTHEST)
    seeds = seeds[:: len(seeds) // _SEEDS + 1]
    shares = density(votes.u[seeds], votes, shape, live)
    while failures < _MOST_FAILURES and len(sources) < MOST_SOURCES and live[seeds].any():
        seed = seeds[((shares @ (votes.weight * live).astype(np.float32)) * live[seeds]).argmax()]
        centre = _summit(places[seed], places, votes, live)
        apart = np.linalg.norm(places - centre, axis=1) / votes.blur
        own, retired = live & (apart < _INSIDE), apart < _RETIRED
        found = Source(centre / stretch, votes.weight[own].sum(), power[own].sum())
        one = votes.weight[own] @ votes.weight[own] / max(found.votes, 1e-30)
        chance = (
            one + _surroundings(centre, places, votes, shape, unexplained)
            if own.any()
            else math.inf
        )
        is_source = (
            found.votes > _CONTRAST * chance
            and found.votes * (math.log(found.votes / chance) - 1) + chance > _EVIDENCE * one
            and np.linalg.norm(found.u) < _FARTHEST
            and all(
                max(found.votes / s.votes, found.power / s.power) > _LEAST_SHARE for s in sources
            )
            and not any(_is_floor_echo(found, source, shape) for source in sources)
            and not _is_mixture(ballot, votes, own, sources)
        )
        if is_source:
            sources.append(found)
            match = ballot.match(found.u[None]).numpy().ravel()[votes.cell]
            slack = 2.5 * (1 - votes.match) + 2 * (votes.size * votes.blur) ** 2
            is_lobe = (match > votes.match / 2) & (1 - match < slack) & ~retired
            unexplained &= ~(is_lobe & live)
            retired |= is_lobe
        failures += not is_source
        live &= ~retired
        live[seed] = False
    return Sighting(ballot, votes, sorted(sources, key=lambda s: -s.votes), unexplained)


def _beneath(found: Sighting) -> list[Source]:
    """A steady source under a louder one wins no cell, until the louder is taken out.

    Whatever moves with a source's beam goes too, which includes its early echoes.
    """
    ballot, known = found.ballot, found.directions()
    (_, count, m), x = ballot.x.shape, ballot.x * ballot.power.sqrt().unsqueeze(-1)
    if not 0 < len(known) <= (m - 2) // 2 or count < 8 * len(known):
        return []
    beams = torch.linalg.qr(x @ ballot.steering(known).mH)[0]
    rest = x - beams @ (beams.mH @ x)
    ballot = replace(ballot, x=unit(rest), power=tensors.norm(rest).square())
    votes, steering = cast(ballot), ballot.steering(known)
    leads = torch.from_numpy(votes.u @ ballot.shape.coordinates.T)
    bins = torch.from_numpy(votes.cell // count)
    overlap = steering[bins].conj() @ waves(ballot.wavenumbers[bins, None] * leads).unsqueeze(-1)
    is_clear = (votes.match > _PURE) & (tensors.squared(overlap).sum((1, 2)).numpy() < _APART)
    votes = Votes(*(values[is_clear] for values in vars(votes).values()))
    least_votes, least_power = (
        _BENEATH_SHARE * float(ballot.weights.sum()),
        _BENEATH_POWER * found.sources[0].power,
    )
    return [
        s
        for s in _heaps(ballot, votes).sources[:1]
        if s.votes > least_votes and s.power > least_power
    ]


def sight(ballot: Ballot) -> Sighting:
    return _heaps(ballot, cast(ballot))


def completed(found: Sighting) -> Sighting:
    while len(found.sources) < MOST_SOURCES and (weaker := _beneath(found)):
        found = replace(found, sources=found.sources + weaker)
    return found
