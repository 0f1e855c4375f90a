"""Gains from a file: a list of them, or a recording of one source in a known direction."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchbeam.formats.assembly import open_recording
from torchbeam.formats.captures import Stretch
from torchbeam.formats.opening import open_file
from torchbeam.formats.options import ReadOptions
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.channels import identical_channels
from torchbeam.recordings.keys import paths_of
from torchbeam.recordings.survey import Survey, survey
from torchbeam.settings import checks, notices

_LISTS = (".npy", ".npz", ".mat", ".h5", ".csv", ".txt")
# The source must be this much stronger than whatever else is in the recording.
_DOMINANCE, _CLEAN = 4.0, 30.0
_ROUNDS = 30


def listed_gains(path: Path, sensors: int) -> np.ndarray | None:
    """The file's one vector of a gain for each sensor; None if it holds no such thing."""
    arrays = open_file(path, ReadOptions(), None)[1]
    vectors = [a for a in arrays if sensors in a.shape and math.prod(a.shape) == sensors]
    if len(vectors) != 1 or vectors[0].dtype.kind not in "iufcV":
        return None
    values = vectors[0].whole().reshape(-1)
    gains = values["real"] + 1j * values["imag"] if values.dtype.names else values.astype(complex)
    if not (np.isfinite(gains).all() and gains.all()):
        raise ValueError(
            "its gains must be finite, and none 0; leave a channel out with drop=[...]"
        )
    return gains.astype(complex)


def _signature(covariance: np.ndarray) -> np.ndarray:
    """v, for R = vvᴴ + noise that may differ from channel to channel."""
    size = np.sqrt(covariance.diagonal().real)
    correlation = covariance / np.outer(size, size)
    values = np.linalg.eigvalsh(correlation)
    if values[-1] < _DOMINANCE * values[-2]:
        raise ValueError("no single source stands out in it; record one strong source alone")
    if len(values) > 2 and values[-2] > max(3 * values[-3], values[-1] / _CLEAN**2):
        notices.warn("the calibration recording holds a second source, which may bend the gains")
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(correlation)
        v = vectors[:, -1] * np.sqrt(values[-1])
        np.fill_diagonal(correlation, np.abs(v) ** 2)
    return v * size


def measured_gains(
    found: Survey, names: list[int], expected: np.ndarray, drop: Sequence[int], remove_dc: bool
) -> np.ndarray:
    """The gains that turn the recorded source into `expected`, of mean size 1."""
    live = [k for k, name in enumerate(names) if name not in found.dropped]
    faults = found.dropped | identical_channels(found.covariance, names, live)
    if faulty := sorted(faults.keys() - set(drop)):
        raise ValueError(
            f"its channels {faulty} cannot be calibrated; leave them out with drop={faulty}"
        )
    covariance = found.centred if remove_dc else found.covariance
    ratios = expected[live] / _signature(covariance[np.ix_(live, live)])
    gains = np.ones(len(names), complex)
    gains[live] = ratios / np.abs(ratios).mean() * np.exp(-1j * np.angle(ratios[0]))
    return gains


def _from_recording(capture: Capture, paths: list[Path]) -> np.ndarray:
    """It is read with the keys of the input, if it is a file of the same kind."""
    keys, names, array, angles = (
        capture.keys,
        capture.recording.channels,
        capture.array,
        capture.angles,
    )
    alike = paths[0].suffix.lower() == capture.recording.sources[0].path.suffix.lower()
    options = (
        replace(keys.read, capture=None) if alike else ReadOptions(analytic=keys.read.analytic)
    )
    recording = open_recording(paths, len(names), keys.channels, options, Stretch(calibration=True))
    where = recording.facts.captures[0].calibration_deg
    if isinstance(keys.gains_azimuth, int | float):
        where = angles.azimuth(keys.gains_azimuth, "gains_azimuth"), keys.gains_elevation
    if keys.gains_azimuth == "equal":
        expected = np.ones(len(names))
    elif where:
        expected = array.steering(*where).numpy()
    else:
        raise ValueError(
            f"it is not a list of {len(names)} gains; if it is a recording of one source, say "
            "where that is with gains_azimuth=DEGREES, or gains_azimuth=equal if cables fed it to "
            "all"
        )
    expected = expected.conj() if keys.conjugate else expected
    return measured_gains(
        survey(recording, keys.drop, lambda _: None), names, expected, keys.drop, keys.remove_dc
    )


def _given(capture: Capture) -> np.ndarray:
    keys, sensors = capture.keys, capture.array.sensors
    if not isinstance(keys.gains, str):
        if keys.gains is not None and len(keys.gains) != sensors:
            raise ValueError(
                f"gains must hold one for each of the {sensors} sensors; got {len(keys.gains)}"
            )
        return np.array(keys.gains or [1] * sensors, complex)
    paths = paths_of("gains", keys.gains)
    with checks.within("gains: "):
        if keys.gains_azimuth is None and len(paths) == 1 and paths[0].suffix.lower() in _LISTS:
            with checks.within(f"{paths[0]}: "):
                if (gains := listed_gains(paths[0], sensors)) is not None:
                    return gains
        return _from_recording(capture, paths)


def gains_of(capture: Capture) -> np.ndarray:
    if capture.setting and capture.keys.gains_azimuth is not None:
        raise ValueError(
            "gains_azimuth calibrates at one frequency; for a wideband run, list the gains"
        )
    gains = _given(capture)
    if capture.setting and not capture.setting.centre_hz and gains.imag.any():
        raise ValueError("gains must be real for real wideband samples")
    return gains
