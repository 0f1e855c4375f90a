"""Channels in another order than the positions. Drivers often deal two data lines out in turn."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torchbeam.recordings.faults.hypothesis import CLEAN_FIT, GOOD_FIT, Hypothesis
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy

_FAR_BETTER = 1.4  # times the fit of the given order
_FAR_FLATTER = 0.3  # of the wavefront's misfit
_LEFT_OVER = 0.4  # of the points' misfit, once a swap is undone
_MOST_PLUGGED_BY_HAND = 32
_LEAST_SENSORS = 4  # any order of three is a turn or a mirror image of the array


def _dealt(m: int) -> list[np.ndarray]:
    """As when two converters' channels are interleaved, or are not."""
    dealt = np.concatenate([np.arange(0, m, 2), np.arange(1, m, 2)])
    return [dealt, dealt.argsort()]


def _swapped(m: int) -> Iterator[np.ndarray]:
    """Left and right of every stereo pair, and then any two plugs."""
    if m % 2 == 0:
        yield np.arange(m) ^ 1
    for pair in itertools.combinations(range(m), 2) if m <= _MOST_PLUGGED_BY_HAND else ():
        order = np.arange(m)
        order[list(pair)] = pair[::-1]
        yield order


def _flattest(hypothesis: Hypothesis, orders: list[np.ndarray]) -> np.ndarray | None:
    """The one that makes the dominant sound's wavefront far flatter. That needs no new search."""
    lags = hypothesis.wavefront.lags - hypothesis.wavefront.lags.mean()
    paths = hypothesis.lags_a_direction
    off_plane = np.eye(len(lags)) - paths @ np.linalg.pinv(paths)
    misfits = [np.linalg.norm(off_plane @ lags[order]) for order in orders]
    if not orders or min(misfits) >= _FAR_FLATTER * np.linalg.norm(off_plane @ lags):
        return None
    return orders[int(np.argmin(misfits))]


def _fit_in(order: np.ndarray, hypothesis: Hypothesis) -> float:
    points = replace(hypothesis.points, x=hypothesis.points.x[..., order])
    return replace(hypothesis, points=points).fit


def detect(hypothesis: Hypothesis, fits_poorly: bool = True) -> np.ndarray | None:
    """The order in which they fit, if any. Unless it `fits_poorly`, only a swap is tried."""
    m = len(hypothesis.gains)
    if len(hypothesis.kept) < m or m < _LEAST_SENSORS:
        return None
    for order in _dealt(m) if fits_poorly else ():
        if _fit_in(order, hypothesis) > max(GOOD_FIT, _FAR_BETTER * hypothesis.fit):
            return order
    is_repaired = hypothesis.delays.any() or (hypothesis.gains != 1).any()
    if is_repaired or hypothesis.model.centre_hz or not 0 < hypothesis.fit < CLEAN_FIT:
        return None
    if (swap := _flattest(hypothesis, list(_swapped(m)))) is None:
        return None
    least_fit = max(GOOD_FIT, 1 - _LEFT_OVER * (1 - hypothesis.fit))
    return swap if _fit_in(swap, hypothesis) > least_fit else None


def tell(order: np.ndarray, names: list[int]) -> None:
    channels = [names[k] for k in order]
    reordering = Remedy.to_set("channels", channels)
    advice = f"set {reordering}"
    if not reordering.is_possible:
        advice = f"reorder them, or use tb.load with {reordering}"
    notices.warn(
        "the sound fits no plane wave at these positions, but it does with the channels in "
        f"another order; {advice}",
        reordering,
    )
