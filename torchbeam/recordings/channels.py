"""Dead and identical channels."""

from collections.abc import Sequence

import numpy as np

from torchbeam.settings import notices

# A channel this far below the median one is dead, even if its last bit flickers.
_DEAD = 1e-6
_IDENTICAL = 1e-12


def dead_channels(
    covariance: np.ndarray, variance: np.ndarray, names: list[int], drop: Sequence[int]
) -> dict[int, str]:
    """The file's numbers of the channels to drop, each with the reason."""
    dropped = dict.fromkeys(drop, "on request")
    power = covariance.diagonal().real
    varying = variance > 1e-12 * power
    if not varying.any():
        raise ValueError(
            "the recording is silent: every channel is dead (zero or constant); check it"
        )
    typical = np.median(variance[varying])
    dead = [
        name
        for name, v, ok in zip(names, variance, varying, strict=True)
        if not ok or v < _DEAD * typical
    ]
    dead = [name for name in dead if name not in dropped]
    dropped |= dict.fromkeys(dead, "dead")
    live = [k for k, name in enumerate(names) if name not in dropped]
    if len(live) < 2:
        raise ValueError(
            f"fewer than two channels are left to beamform: {sorted(dropped)} are dead (zero or "
            "constant) or dropped; check the recording and its datatype"
        )
    if dead:
        which = f"channel {dead[0]}" if len(dead) == 1 else f"each of {len(dead)} channels"
        notices.warn(
            f"{which} is dead (zero or constant); channels {dead} are dropped, with their positions"
        )
    return dropped


def identical_channels(covariance: np.ndarray, names: list[int], live: list[int]) -> dict[int, str]:
    """Those to drop, among the channels at the places `live`."""
    power, dropped = covariance.diagonal().real, dict[int, str]()
    total = power[:, None] + power
    same = (total - 2 * covariance.real <= _IDENTICAL * total)[np.ix_(live, live)]
    groups = sorted(
        {tuple(names[live[k]] for k in np.flatnonzero(row)) for row in same if row.sum() > 1}
    )
    # One of them is in the wrong place, and the data cannot say which.
    enough_left = len(live) - sum(map(len, groups)) >= 2
    for group in groups:
        outcome = (
            "they are dropped; to keep the true one, name the others in drop=[...]"
            if enough_left
            else "the results may be of no use"
        )
        notices.warn(f"channels {list(group)} are identical; {outcome}")
        dropped |= dict.fromkeys(group if enough_left else (), "identical")
    return dropped
