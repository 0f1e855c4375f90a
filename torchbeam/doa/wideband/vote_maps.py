"""Where the votes lie: over the sky, and over time."""

import numpy as np

from torchbeam.doa.directions import Aliases
from torchbeam.doa.peak_search import Grid
from torchbeam.doa.tracking import Detection, Detections, find_mover
from torchbeam.doa.wideband.clusters import Clustering, vote_shares

GATE = 0.3  # in u: how far from where it is expected a moving source may be
_MAPPED_VOTES = 1500  # enough for a smooth picture
_ENTRIES_AT_ONCE = 1 << 21
_STEPS = 16  # so that each has the points of two slots
_VOTES_A_STEP = 300  # the heaviest


def vote_density(clustering: Clustering, grid: Grid) -> np.ndarray:
    """[elevations, azimuths], less the sources' grating lobes; 1 at its highest."""
    axes = clustering.points.axes
    pointing = grid.pointing().numpy()
    directions = pointing.reshape(-1, 3) @ axes.basis.T
    shown = np.flatnonzero(clustering.is_unexplained)
    votes = clustering.votes.only(shown[:: len(shown) // _MAPPED_VOTES + 1])
    parts = np.array_split(directions, len(directions) * len(votes.u) // _ENTRIES_AT_ONCE + 1)
    density = np.concatenate([vote_shares(part, votes, axes) @ votes.weight for part in parts])
    return (density / (density.max() or 1)).reshape(pointing.shape[:2])


def _leading_directions(clustering: Clustering) -> Detections:
    """Where most votes lie in each stretch. Talkers who take turns jump, and make no track."""
    points = clustering.points
    count = points.x.shape[1]
    steps = clustering.votes.point % count * _STEPS // count
    seen: Detections = []
    for step in range(_STEPS):
        votes = clustering.votes.only(steps == step)
        votes = votes.only(np.argsort(-votes.weight)[:_VOTES_A_STEP])
        if len(votes.u):
            density = vote_shares(votes.u, votes, points.axes) @ votes.weight
            seen.append([Detection(votes.u[density.argmax()], 1.0)])
        else:
            seen.append([])
    return seen


def moving_source(clustering: Clustering) -> np.ndarray | None:
    """The two ends [2, d] of the path of the leading source, if it moves."""
    aliases = Aliases.none(clustering.points.axes.rank)
    return find_mover(_leading_directions(clustering), GATE, aliases)
