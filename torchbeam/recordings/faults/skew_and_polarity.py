"""Channels of sound that are inverted, or late by so little that it might be a wave's own delay.

The two are sought together, since one can pass for the other. Quick tests only propose a change. It
is made if plane waves then fit clearly better.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torchbeam.doa.gcc import peak_lags
from torchbeam.doa.wideband.plane_wave_fit import agreement
from torchbeam.recordings.faults import channel_order
from torchbeam.recordings.faults.hypothesis import CLEAN_FIT, GOOD_FIT, POOR_FIT, Hypothesis
from torchbeam.recordings.faults.telling import tell_of_repair

_MOST_FAULTS = 4  # that are repaired one after another
_TRIED = 3  # proposals that get a full search for sources
_FEW_SENSORS = 6  # on so few, the others cannot vouch for a change, and every inversion is tried
_JOINED = 0.75  # the most that a channel's agreement may have been, against that after the change
_BROAD_BINS = 8  # a sound over fewer is a tone
_TIE = 0.01  # fits that differ by less are as good as each other
# In samples of misfit for each sample of lag. Where the data cannot choose, the least lag wins.
_LAG_COST = 0.02


class _Proposal(NamedTuple):
    hypothesis: Hypothesis
    directions: np.ndarray  # under which it can be judged without a search


def _clock_groups(m: int) -> Iterator[np.ndarray]:
    """Channels that may share a clock or a data line: one, a run, or every other."""
    places = np.arange(m)
    yield from (places == k for k in places)
    yield from (places >= k for k in range(2, m - 1))
    yield from (places // size == k for size in (2, 4, 8) for k in range(1, (m - 1) // size))
    if m > 3:
        yield places % 2 == 1


def _from_wavefront(current: Hypothesis) -> Iterator[_Proposal]:
    """The changes that would make the dominant sound's wavefront flat."""
    lags, signs = current.wavefront
    paths = current.lags_a_direction
    m, rank = paths.shape
    if (signs < 0).any():
        yield _Proposal(current.with_channels(signs), current.slowness[None])
    if m <= rank + 1 or current.is_near:  # With no sensor to spare, any lag is another direction.
        return
    reach = current.points.frame // 4
    shifts = np.arange(-reach, reach + 1)
    inverse = np.linalg.pinv(paths)
    ranked = []
    for group in _clock_groups(m):
        times = lags - shifts[:, None] * group
        times -= times.mean(1, keepdims=True)
        u = times @ inverse.T
        u /= np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1)
        misfit = np.linalg.norm(times - u @ paths.T, axis=1)
        best = (misfit + _LAG_COST * np.abs(shifts)).argmin()
        if shifts[best]:
            ranked.append((misfit[best], shifts[best] * group, u[best]))
    ranked.sort(key=lambda entry: entry[0])
    for _, delays, direction in ranked[: 2 * _TRIED]:
        yield _Proposal(current.with_channels(signs, delays), direction[None])


def _from_sources(current: Hypothesis) -> Iterator[_Proposal]:
    """The changes that would bring a channel in line with the sources that the others show."""
    directions = current.main_directions
    if not len(directions):
        return
    cross_spectra = agreement(current.searched, directions, current.repeats.weights)
    agreements = cross_spectra.sum(0).real.numpy()
    if (agreements < 0).any():
        yield _Proposal(current.with_channels(np.where(agreements < 0, -1, 1)), directions)
    lags, peaks = peak_lags(cross_spectra, current.searched.bins, current.points.frame)
    lags = np.where(peaks > 0, np.round(lags).astype(int), 0)
    # One lag at a time: a lag for each channel would fit any single source.
    worst = lags[agreements.argmin()]
    if len(current.kept) > _FEW_SENSORS and not current.is_near and worst:
        yield _Proposal(current.with_channels(1, np.where(lags == worst, worst, 0)), directions)


def _candidates(current: Hypothesis) -> list[Hypothesis]:
    m = len(current.kept)
    to_beat = current.repeats.fit(current.searched, current.clustering.directions(1)) * (
        1 + 0.5 / m
    )
    scored = [
        (current.repeats.fit(proposed.searched, directions), proposed)
        for proposed, directions in (*_from_wavefront(current), *_from_sources(current))
    ]
    scored.sort(key=lambda pair: -pair[0])
    candidates = [proposed for score, proposed in scored[:_TRIED] if score > to_beat]
    if m <= _FEW_SENSORS and current.fit < GOOD_FIT:
        inverted = [1] if m == 2 else range(m)  # Of two, either comes to the same.
        candidates += [current.with_channels(np.where(np.arange(m) == k, -1, 1)) for k in inverted]
    return candidates


def _has_joined(candidate: Hypothesis, current: Hypothesis) -> bool:
    """Whether the changed channels now agree clearly better with the others."""
    shifts = np.abs(candidate.delays - current.delays)
    is_changed = ((shifts > 0) | (candidate.gains != current.gains))[current.kept]

    def agreement_under(hypothesis: Hypothesis) -> float:
        directions = candidate.clustering.directions()
        by_bin = agreement(hypothesis.searched, directions, candidate.repeats.weights)
        return float(by_bin.sum(0).real[is_changed].mean())

    # In a room, echoes can do that much to a tone, or to the timing by a sample.
    is_broad = candidate.repeats.breadth_bins > _BROAD_BINS
    if shifts.any() and not is_broad:
        return False
    is_sure = candidate.fit > CLEAN_FIT or (is_broad and shifts.max() != 1)
    return is_sure and agreement_under(current) < _JOINED * agreement_under(candidate)


def _described(candidate: Hypothesis, current: Hypothesis) -> str:
    inverted = np.flatnonzero(candidate.gains * current.gains < 0).tolist()
    late = np.flatnonzero(candidate.delays != current.delays).tolist()
    return f"sensors {late} being out of step" if late else f"sensors {inverted} being inverted"


def _plainest(tied: list[Hypothesis], current: Hypothesis) -> Hypothesis:
    """Where the data cannot choose: few channels, late rather than early, and low sources."""

    def oddness(candidate: Hypothesis) -> tuple[int, bool, float]:
        is_changed = (candidate.gains != current.gains) | (candidate.delays != current.delays)
        is_early = bool((candidate.delays < current.delays).any())
        return (
            int(is_changed.sum()),
            is_early,
            -float(np.linalg.norm(candidate.clustering.sources[0].u)),
        )

    return min(tied, key=oddness)


def _needed_fit(current: Hypothesis) -> float:
    """One channel's worth better, or most of the way to 1."""
    m = len(current.kept)
    # Echoes keep the fit of a large array low, but its other channels vouch for a change.
    least = GOOD_FIT if m <= _FEW_SENSORS else POOR_FIT
    return max(least, min(current.fit * (1 + 1 / m), (3 + current.fit) / 4))


def detect(current: Hypothesis) -> Hypothesis | None:
    """With one more fault undone, if one is found."""
    needed = _needed_fit(current)
    if not current.repeats.best_match or needed > 1 or current.model.centre_hz:
        return None
    passed = [one for one in _candidates(current) if one.fit > needed and _has_joined(one, current)]
    if not passed:
        return None
    best_fit = max(one.fit for one in passed)
    if channel_order.detect(current, fits_poorly=best_fit < CLEAN_FIT) is not None:
        return None
    tied = [one for one in passed if one.fit > best_fit - _TIE]
    best = _plainest(tied, current)
    rivals = {_described(one, current) for one in tied} - {_described(best, current)}
    factor = float(np.linalg.norm(current.slowness))
    if factor > 1 and (best.delays != current.delays).any():  # The positions may be at fault.
        fit_if_larger = replace(current, scale=factor).fit
        if fit_if_larger > best.fit + _TIE:
            return None
        if fit_if_larger > best.fit - _TIE:
            rivals.add(f"an array {factor:.1f} times as large")
    return replace(best, rivals=(*current.rivals, *sorted(rivals))) if rivals else best


def repair(hypothesis: Hypothesis) -> Hypothesis:
    for _ in range(_MOST_FAULTS):
        if not (better := detect(hypothesis)):
            break
        hypothesis = better
    return hypothesis


def tell(hypothesis: Hypothesis, names: list[int]) -> None:
    """Of the polarity. `late_channels` tells of all delays together."""
    for k in np.flatnonzero(hypothesis.gains < 0):
        text = f"channel {names[k]} is inverted, so that is corrected"
        tell_of_repair(text, rivals=hypothesis.rivals)
