"""Channels that are copies of each other. One is in the wrong place, and no data can say which."""

import numpy as np

from torchbeam.recordings.faults.hypothesis import Hypothesis
from torchbeam.recordings.faults.telling import tell_of_repair
from torchbeam.settings import notices

Groups = list[list[int]]
REASON = "identical"
_ROUNDING = 1e-12  # of two channels' power: a difference below it is none
_AT_ONCE = 0.03  # of the array's radius: paths that differ by less are equal


def groups_in(is_paired: np.ndarray) -> Groups:
    """From [m, m], in which each is paired with itself."""
    groups = {tuple(np.flatnonzero(row).tolist()) for row in is_paired if row.sum() > 1}
    return [list(group) for group in sorted(groups)]


def detect(covariance: np.ndarray) -> Groups:
    """By their places in the covariance."""
    power = covariance.diagonal().real
    total = power[:, None] + power
    return groups_in(total - 2 * covariance.real <= _ROUNDING * total)


def repair(groups: Groups, names: list[int]) -> dict[int, str]:
    """All of them are dropped, if two channels are then left."""
    copies = [names[place] for group in groups for place in group]
    return dict.fromkeys(copies, REASON) if len(names) - len(copies) >= 2 else {}


def tell(groups: Groups, names: list[int], are_dropped: bool) -> None:
    outcome = "the results may be of no use"
    if are_dropped:
        outcome = "they are dropped; to keep the true one, name the others in drop=[...]"
    for group in groups:
        notices.warn(f"channels {[names[place] for place in group]} are identical; {outcome}")


def detect_wideband(hypothesis: Hypothesis, groups: Groups) -> list[int]:
    """Without noise, a made-up wave reaches some sensors alike, and that is no fault."""
    axes = hypothesis.searched.axes
    paths = axes.coordinates @ hypothesis.clustering.directions().T / axes.radii[0]
    faulty = []
    for group in groups:
        if not paths.size or np.ptp(paths[group], axis=0).max() >= _AT_ONCE:
            faulty += group
    return faulty


def repair_wideband(hypothesis: Hypothesis, places: list[int]) -> Hypothesis:
    leaves_two = len(places) <= len(hypothesis.kept) - 2
    return hypothesis.without(np.array(places), REASON) if places and leaves_two else hypothesis


def tell_wideband(hypothesis: Hypothesis, names: list[int]) -> None:
    for place in hypothesis.dropped_as(REASON):
        tell_of_repair(f"channel {names[place]} is identical to another, so it is dropped")
