"""What a narrowband tracker is given: the waves in the covariance of each step, by RAP-MUSIC."""

import numpy as np

from torchbeam.doa.directions import Aliases
from torchbeam.doa.mdl import count_sources
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.rap_music import rap_music
from torchbeam.doa.tracking import Detection, Detections

# For MDL. They are milder than for emitters, since a false detection makes no track by itself.
_LEAST_RATIO = 1.5
_RARE_NATS = 3.0
_ONE_SOURCE = 0.95  # |aᴴb|²: what moves within a step looks like two waves as alike as this
# The gate is this share of a beamwidth, and at most so far in u.
_GATE_BEAMS = 0.4
_WIDEST_GATE = 0.15


def gate_for(aperture: float) -> float:
    """For an array that is so many wavelengths across."""
    return min(_WIDEST_GATE, _GATE_BEAMS / (aperture + 0.5))


def _add(
    axes: PrincipalAxes, aliases: Aliases, detections: list[Detection], new: Detection
) -> None:
    for k, old in enumerate(detections):
        if axes.likeness(new.u, old.u) > _ONE_SOURCE:
            u = aliases.mean(np.array([old.u, new.u]), np.array([old.power, new.power]))
            detections[k] = Detection(u, old.power + new.power)
            return
    detections.append(new)


def detect(axes: PrincipalAxes, covariances: np.ndarray, snapshots: float) -> Detections:
    """`covariances` are [steps, m, m], of so many snapshots each."""
    counts = count_sources(np.linalg.eigvalsh(covariances), snapshots, _LEAST_RATIO, _RARE_NATS)
    steps, directions, powers = rap_music(axes, covariances, counts)
    seen: Detections = [[] for _ in covariances]
    aliases = Aliases.of(axes)
    for k in np.argsort(-powers):
        _add(axes, aliases, seen[steps[k]], Detection(directions[k], powers[k]))
    return seen
