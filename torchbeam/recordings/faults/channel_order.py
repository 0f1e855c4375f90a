"""Channels in another order than the positions. Drivers often deal two data lines out in turn."""

from dataclasses import replace

import numpy as np

from torchbeam.recordings.faults.hypothesis import GOOD_FIT, Hypothesis
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy

_FAR_BETTER = 1.4  # times the fit of the given order
_LEAST_SENSORS = 4  # any order of three is a turn or a mirror image of the array


def detect(hypothesis: Hypothesis) -> np.ndarray | None:
    """The order in which they fit, if there is one."""
    m = len(hypothesis.gains)
    if len(hypothesis.kept) < m or m < _LEAST_SENSORS:
        return None
    dealt = np.concatenate([np.arange(0, m, 2), np.arange(1, m, 2)])
    for order in (dealt, dealt.argsort()):
        points = replace(hypothesis.points, x=hypothesis.points.x[..., order])
        if replace(hypothesis, points=points).fit > max(GOOD_FIT, _FAR_BETTER * hypothesis.fit):
            return order
    return None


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
