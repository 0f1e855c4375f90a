"""Dead and identical channels, and sensors in one place."""

from collections.abc import Sequence

import numpy as np
import torch

from torchbeam.array import Array, aperture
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


def twins(covariance: np.ndarray) -> list[list[int]]:
    """The places of channels that are identical, in groups."""
    total = covariance.diagonal().real[:, None] + covariance.diagonal().real
    same = total - 2 * covariance.real <= _IDENTICAL * total
    return [
        list(g)
        for g in sorted({tuple(np.flatnonzero(row).tolist()) for row in same if row.sum() > 1})
    ]


def warn_of_shared_places(array: Array, places: list[int], alike: list[list[int]]) -> bool:
    """Sensors that are given one position, though their channels differ."""
    together = (
        torch.cdist(array.positions, array.positions, compute_mode="donot_use_mm_for_euclid_dist")
        <= 1e-6 * aperture(array)
    ).numpy()
    groups = sorted({tuple(np.flatnonzero(row).tolist()) for row in together if row.sum() > 1})
    odd = [[places[k] for k in group] for group in groups if list(group) not in alike]
    if odd:
        notices.warn(
            f"sensors {odd[0]}{' and others' * (len(odd) > 1)} are given one position, but their "
            "channels differ, so the directions may be wrong; look for a repeated row in "
            "array.positions, or leave one out with drop=[...]"
        )
    return bool(odd)


def identical_channels(places: list[list[int]], names: list[int]) -> dict[int, str]:
    """Those to drop."""
    groups, dropped = [[names[k] for k in group] for group in places], dict[int, str]()
    # One of them is in the wrong place, and the data cannot say which.
    enough_left = len(names) - sum(map(len, groups)) >= 2
    for group in groups:
        outcome = (
            "they are dropped; to keep the true one, name the others in drop=[...]"
            if enough_left
            else "the results may be of no use"
        )
        notices.warn(f"channels {list(group)} are identical; {outcome}")
        dropped |= dict.fromkeys(group if enough_left else (), "identical")
    return dropped
