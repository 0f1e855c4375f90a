"""Faulty channels, as the covariance shows them."""

import warnings
from collections.abc import Sequence

import numpy as np

from torchbeam.settings.units import decibels

# A channel this far below the median one is dead, even if its last bit flickers.
_DEAD = 1e-6
_IDENTICAL = 1e-12
# A channel whose ratio of shared to private power is this share of the others' hears nothing.
_DEAF = 0.01
_OUT_OF_LINE_DB, _IN_LINE_DB = 3.0, 1.5


def dead_and_identical(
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
        warnings.warn(
            f"dead (zero or constant) channels {dead} are dropped, with their positions",
            stacklevel=1,
        )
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
        warnings.warn(f"channels {list(group)} are identical; {outcome}", stacklevel=1)
        dropped |= dict.fromkeys(group if enough_left else (), "identical")
    return dropped


def _private_power(covariance: np.ndarray) -> np.ndarray:
    """The part of each channel that the others cannot predict: about its own noise."""
    size = np.sqrt(covariance.diagonal().real)
    correlation = covariance / np.outer(size, size)
    floor = 1e-9 + max(0.0, -2 * np.linalg.eigvalsh(correlation)[0])
    return size**2 / np.linalg.inv(correlation + floor * np.eye(len(size))).diagonal().real


def deaf_channels(covariance: np.ndarray, snapshots: int | None) -> list[int]:
    """Those that share nothing with the others, though the others share much."""
    m = len(covariance)
    if m < 3 or (snapshots or np.inf) < 4 * m:
        return []
    shared = covariance.diagonal().real / _private_power(covariance) - 1
    chance = (m + 5 * m**0.5) / (snapshots - m) if snapshots else 0.0
    typical = np.sort(shared)[-2 if m < 5 else -(m // 3 + 1)]
    if typical < max(6 * chance, 0.1 if snapshots else 1.0):
        return []
    return np.flatnonzero(shared < max(chance, _DEAF * min(typical, 100))).tolist()


def level_faults(
    covariance: np.ndarray, snapshots: int | None
) -> tuple[dict[int, float], dict[int, float]]:
    """Channels whose gain is off, and those that have lost signal but not noise, in dB.

    A far source is equally strong everywhere. An echo makes the levels differ too, but leaves the
    noise as it is, and affects all channels.
    """
    m = len(covariance)
    if (snapshots or np.inf) < max(4 * m, 32):
        return {}, {}
    powers = covariance.diagonal().real, _private_power(covariance)
    # Of two halves, the stronger is taken to be sound.
    level, noise = (decibels(p / np.sort(p)[m // 2]) for p in powers)
    odd = np.flatnonzero(np.abs(level) > _OUT_OF_LINE_DB)
    gains = {int(k): float(level[k]) for k in odd if 0.6 < noise[k] / level[k] < 1.8}
    rest = {int(k): float(level[k]) for k in odd if k not in gains}
    alone = len(odd) <= max(1, m // 4) and m > 2 and np.ptp(np.delete(level, odd)) < _IN_LINE_DB
    return gains, rest if alone else {}
