"""Deaf channels and those out of level, as one covariance shows them."""

from dataclasses import replace

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.array import Array
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.narrowband.scan import scan
from torchbeam.recordings.survey import Survey
from torchbeam.settings import notices
from torchbeam.settings.units import decibels

# A channel whose ratio of shared to private power is this share of the others' hears nothing.
_DEAF = 0.01
_OUT_OF_LINE_DB, _IN_LINE_DB = 3.0, 1.5
# Healthy antennas differ by several decibels, and one that is dropped costs aperture.
_LOST_DB = 8.0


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


def _without_deaf(calibration: Calibration, found: Survey) -> Calibration:
    deaf = deaf_channels(calibration.covariance(found.centred).numpy(), found.snapshots)
    if deaf:
        names = [calibration.names[calibration.kept[k]] for k in deaf]
        notices.warn(
            f"channels {names} hold only noise, and nothing that the others hear, so they are "
            "dropped with their positions; check their cables"
        )
    return calibration.without(deaf, "only noise")


def _misfit(calibration: Calibration, found: Survey, array: Array) -> float:
    """The share of the strongest arrival that a few plane waves leave; NaN if there is none."""
    covariance, array = (
        calibration.covariance(found.centred),
        Array(array.positions[calibration.kept]),
    )
    values, vectors = torch.linalg.eigh(covariance)
    peaks = [p for p in scan(array, covariance, found.snapshots).peaks if p.alias_of is None]
    peaks = peaks[: max(1, (array.sensors + 1) // 2)]
    if not peaks:
        return 1.0 if values[-1] > 2 * values[len(values) // 2 - 1] else np.nan
    waves = array.steering([p.azimuth_deg for p in peaks], [p.elevation_deg for p in peaks])
    return 1 - float(tensors.norm(torch.linalg.qr(waves.T)[0].mH @ vectors[:, -1]) ** 2)


def _levelled(calibration: Calibration, found: Survey, array: Array) -> Calibration:
    # What the user's own gains have made unequal is meant to be so.
    as_recorded = replace(calibration, gains=np.ones_like(calibration.gains))
    (scaled, faded), recorded = (
        level_faults(c.covariance(found.centred).numpy(), found.snapshots)
        for c in (calibration, as_recorded)
    )
    names, gains = [calibration.names[k] for k in calibration.kept], calibration.gains.copy()
    scaled = {k: scaled[k] for k in sorted(scaled.keys() & recorded[0].keys())}
    faded = {
        k: faded[k] for k in sorted(faded.keys() & recorded[1].keys()) if abs(faded[k]) > _LOST_DB
    }
    for k, level in scaled.items():
        gains[calibration.kept[k]] *= 10 ** (-level / 20)
    repaired = {names[k]: -level for k, level in scaled.items()}
    changed = replace(calibration, gains=gains, repaired_db=repaired).without(
        list(faded), "out of level"
    )
    if not (scaled or faded):
        return calibration
    if not _misfit(changed, found, array) < _misfit(calibration, found, array) / 2:
        return calibration
    for k, level in (scaled | faded).items():
        size = f"{abs(level):.1f} dB {'weaker' if level < 0 else 'stronger'} than the others"
        notices.warn(
            f"channel {names[k]} is {size}, noise included, so its gain is corrected; its phase "
            "needs gains=FILE"
            if k in scaled
            else f"channel {names[k]} hears the sources {size} do, so it is dropped with its "
            "position; check its antenna and cable, unless an echo is the cause"
        )
    return changed


def mended(given: Calibration, found: Survey, array: Array) -> Calibration:
    """`array` has all the sensors, dropped or not."""
    return _levelled(_without_deaf(given, found), found, array)
