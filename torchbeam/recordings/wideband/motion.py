"""Whether a source moves, from the votes that have been cast anyway."""

import numpy as np

from torchbeam.recordings import tracks
from torchbeam.recordings.wideband.sources import Sighting, density

GATE = 0.3  # how far from where it is expected a source may be, in radians
_STEPS, _VOTES = 16, 300


def mover_in(sighting: Sighting) -> np.ndarray | None:
    """From where most votes lie in each stretch. Talkers who take turns jump, and make no path."""
    votes, shape, length = sighting.votes, sighting.ballot.shape, sighting.ballot.x.shape[1]
    steps, seen = votes.cell % length * _STEPS // length, []
    for step in range(_STEPS):
        own = np.flatnonzero(steps == step)
        own = own[np.argsort(-votes.weight[own])[:_VOTES]]
        heights = density(votes.u[own], votes, shape, own) @ votes.weight[own] if len(own) else own
        seen.append([(votes.u[own[heights.argmax()]], 1.0)] if len(own) else [])
    return tracks.mover_in(seen, GATE)
