"""Channels that are much weaker or stronger than the others.

A far source is equally strong everywhere. An echo makes the levels differ too, but leaves the noise
as it is, and affects all channels. Of two halves, the stronger is taken to be sound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.array import Array, plane_waves
from torchbeam.doa.capon import capon_scan
from torchbeam.doa.wideband.plane_wave_fit import agreement
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.faults.deaf_channels import private_power
from torchbeam.recordings.faults.hypothesis import Hypothesis
from torchbeam.recordings.faults.telling import tell_of_repair
from torchbeam.recordings.survey import Survey
from torchbeam.settings import notices
from torchbeam.settings.units import decibels

_LEAST_SNAPSHOTS = 32  # for a level to be known to 1 dB
_OUT_OF_LINE_DB = 3.0
_IN_LINE_DB = 1.5  # the spread of the others, for one to stand out alone
# Healthy antennas differ by several decibels, and one that is dropped costs aperture.
_LOST_DB = 8.0
# A wrong gain moves the noise too: by between these shares of the level's decibels.
_LEAST_NOISE_SHARE = 0.6
_MOST_NOISE_SHARE = 1.8
# Microphones differ more than antennas, and a near talker or a body shades some.
_WIDEBAND_OUT_OF_LINE_DB = 5.0
_WIDEBAND_IN_LINE_DB = 3.0


class LevelFaults(NamedTuple):
    """In dB against the others, by the sensors' places."""

    scaled: dict[int, float]  # The gain is off.
    faded: dict[int, float]  # The signal is lost, but not the noise.


def _against_median_db(powers: np.ndarray) -> np.ndarray:
    return decibels(powers / np.sort(powers)[len(powers) // 2])


def _faults_in(covariance: np.ndarray, snapshots: int | None) -> LevelFaults:
    m = len(covariance)
    if snapshots and snapshots < max(4 * m, _LEAST_SNAPSHOTS):
        return LevelFaults({}, {})
    level_db = _against_median_db(covariance.diagonal().real)
    noise_db = _against_median_db(private_power(covariance))
    odd = np.flatnonzero(np.abs(level_db) > _OUT_OF_LINE_DB).tolist()
    are_alone = (
        m > 2 and len(odd) <= max(1, m // 4) and np.ptp(np.delete(level_db, odd)) < _IN_LINE_DB
    )
    faults = LevelFaults({}, {})
    for k in odd:
        if _LEAST_NOISE_SHARE < noise_db[k] / level_db[k] < _MOST_NOISE_SHARE:
            faults.scaled[k] = float(level_db[k])
        elif are_alone:
            faults.faded[k] = float(level_db[k])
    return faults


def _misfit(calibration: Calibration, survey: Survey, whole: Array) -> float:
    """The share of the strongest arrival that a few plane waves leave; NaN if there is none."""
    covariance = calibration.covariance(survey.centred)
    array = Array(whole.positions[calibration.kept])
    eigenvalues, eigenvectors = torch.linalg.eigh(covariance)
    peaks = capon_scan(array, covariance, survey.snapshots).peaks
    pointing = [peak.pointing for peak in peaks if peak.alias_of is None][
        : (array.sensors + 1) // 2
    ]
    if not pointing:
        has_arrival = eigenvalues[-1] > 2 * eigenvalues[array.sensors // 2 - 1]
        return 1.0 if has_arrival else np.nan
    span = torch.linalg.qr(plane_waves(array.positions, torch.from_numpy(np.array(pointing))).T)[0]
    return 1 - float(tensors.norm(span.mH @ eigenvectors[:, -1]) ** 2)


def detect(calibration: Calibration, survey: Survey, whole: Array) -> LevelFaults:
    """Only those whose repair halves the plane waves' misfit. `whole` has dropped sensors too."""
    as_recorded = replace(calibration, gains=np.ones_like(calibration.gains))
    now = _faults_in(calibration.covariance(survey.centred).numpy(), survey.snapshots)
    # What the user's own gains have made unequal is meant to be so.
    before = _faults_in(as_recorded.covariance(survey.centred).numpy(), survey.snapshots)
    faults = LevelFaults(
        {k: db for k, db in now.scaled.items() if k in before.scaled},
        {k: db for k, db in now.faded.items() if k in before.faded and abs(db) > _LOST_DB},
    )
    if not (faults.scaled or faults.faded):
        return faults
    helps = (
        _misfit(repair(calibration, faults), survey, whole)
        < _misfit(calibration, survey, whole) / 2
    )
    return faults if helps else LevelFaults({}, {})


def repair(calibration: Calibration, faults: LevelFaults) -> Calibration:
    factors = {k: 10 ** (-level_db / 20) for k, level_db in faults.scaled.items()}
    return calibration.scaled(factors).without(list(faults.faded), "out of level")


def _against_others(level_db: float, decimals: int) -> str:
    comparison = "weaker" if level_db < 0 else "stronger"
    return f"{abs(level_db):.{decimals}f} dB {comparison} than the others"


def tell(faults: LevelFaults, names: list[int]) -> None:
    for k, level_db in faults.scaled.items():
        notices.warn(
            f"channel {names[k]} is {_against_others(level_db, 1)}, noise included, so its gain "
            "is corrected; its phase needs gains=FILE"
        )
    for k, level_db in faults.faded.items():
        notices.warn(
            f"channel {names[k]} hears the sources {_against_others(level_db, 1)} do, so it is "
            "dropped with its position; check its antenna and cable, unless an echo is the cause"
        )


def detect_wideband(hypothesis: Hypothesis) -> np.ndarray:
    """The size of each kept channel against the others; 1 for those that are in line."""
    m = len(hypothesis.kept)
    directions = hypothesis.clustering.directions()
    weights = hypothesis.repeats.weights
    if not (len(directions) and hypothesis.repeats.best_match):
        return np.ones(m)
    x = hypothesis.corrected.x[torch.isin(hypothesis.points.bins, hypothesis.searched.bins)]
    powers = (tensors.squared(x) * weights.unsqueeze(-1)).sum((0, 1)).numpy()
    sizes = np.sqrt(np.maximum(powers / np.sort(powers)[m // 2], 1e-12))
    off_db = np.abs(20 * np.log10(sizes))
    is_out_of_line = off_db > _WIDEBAND_OUT_OF_LINE_DB
    if ((off_db > _WIDEBAND_IN_LINE_DB) & ~is_out_of_line).sum() > m // 8:
        return np.ones(m)  # The levels fall off gradually, as near a source or around a body.
    match = agreement(hypothesis.searched, directions, weights).sum(0).real.numpy()
    error_as_it_is = sizes**2 - 2 * sizes * match + 1
    error_if_scaled = 2 - 2 * match
    return np.where(is_out_of_line & (error_if_scaled < error_as_it_is / 2), sizes, 1)


def repair_wideband(hypothesis: Hypothesis, sizes: np.ndarray) -> Hypothesis:
    return hypothesis.with_channels(1 / sizes) if (sizes != 1).any() else hypothesis


def tell_wideband(hypothesis: Hypothesis, names: list[int]) -> None:
    for k in hypothesis.kept:
        if level_db := -20 * np.log10(abs(hypothesis.gains[k])):
            text = f"channel {names[k]} is {_against_others(level_db, 0)}, so that is corrected"
            tell_of_repair(text, rivals=hypothesis.rivals)
