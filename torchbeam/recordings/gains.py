"""The user's own gains: a list, a file of them, or a recording of one known source."""

from dataclasses import replace

import numpy as np

from torchbeam.formats import gain_lists
from torchbeam.formats.assembly import open_recording
from torchbeam.formats.captures import Stretch
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.recording import Recording
from torchbeam.recordings.capture import BaseCapture
from torchbeam.recordings.faults import identical_channels
from torchbeam.recordings.faults.inspection import inspect
from torchbeam.recordings.keys import Loading
from torchbeam.recordings.survey import survey_of
from torchbeam.settings import checks, notices
from torchbeam.settings.messages import Refusal, Remedy, setting

# In eigenvalues. The source must be this much stronger than all else. A second source is one this
# far above the noise, and harmless if it is 30 dB below the first.
_DOMINANCE = 4.0
_SECOND_SOURCE = 3.0
_HARMLESS = 900.0
_ITERATIONS = 30  # of principal-factor analysis, which converges slowly at a low SNR


def _signature(covariance: np.ndarray) -> np.ndarray:
    """v, for R = vvᴴ + noise that may differ from channel to channel."""
    size = np.sqrt(covariance.diagonal().real)
    correlation = covariance / np.outer(size, size)
    first, second, *rest = np.linalg.eigvalsh(correlation)[::-1]
    if first < _DOMINANCE * second:
        raise ValueError("no single source stands out in it; record one strong source alone")
    if rest and second > max(_SECOND_SOURCE * rest[0], first / _HARMLESS):
        notices.warn("the calibration recording holds a second source, which may bend the gains")
    for _ in range(_ITERATIONS):
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        v = eigenvectors[:, -1] * np.sqrt(eigenvalues[-1])
        np.fill_diagonal(correlation, np.abs(v) ** 2)
    return v * size


def _measured(recording: Recording, expected: np.ndarray, keys: Loading) -> np.ndarray:
    """The gains that turn the recorded source into `expected`, of mean size 1."""
    names = recording.channels
    survey = survey_of(recording, recording.read, keys.drop)
    dropped = inspect(recording, survey, keys.drop).dropped
    live = [k for k, name in enumerate(names) if name not in dropped]
    live_names = [names[k] for k in live]
    groups = identical_channels.detect(survey.covariance[np.ix_(live, live)])
    copies = identical_channels.repair(groups, live_names)
    identical_channels.tell(groups, live_names, bool(copies))
    if faulty := sorted({*dropped, *copies} - set(keys.drop)):
        dropping = Remedy.to_set("drop", sorted([*keys.drop, *faulty]))
        text = f"its channels {faulty} cannot be calibrated; leave them out with {dropping}"
        raise Refusal(text, dropping)
    covariance = survey.centred if keys.remove_dc else survey.covariance
    ratios = expected[live] / _signature(covariance[np.ix_(live, live)])
    gains = np.ones(len(names), complex)
    gains[live] = ratios / np.abs(ratios).mean() * np.exp(-1j * np.angle(ratios[0]))
    return gains


def _expected_signature(capture: BaseCapture, recording: Recording) -> np.ndarray:
    keys = capture.keys
    if keys.gains_azimuth == "equal":
        return np.ones(capture.array.sensors)
    angles_deg = recording.facts.captures[0].calibration_deg
    if isinstance(keys.gains_azimuth, int | float):
        angles_deg = (
            capture.angles.azimuth(keys.gains_azimuth, "gains_azimuth"),
            keys.gains_elevation,
        )
    if not angles_deg:
        raise ValueError(
            f"it is not a list of {capture.array.sensors} gains; if it is a recording of one "
            "source, say where that is with gains_azimuth=DEGREES, or "
            f"{setting('gains_azimuth', 'equal')} if cables fed it to all"
        )
    steering = capture.array.steering(*angles_deg).numpy()
    return steering.conj() if keys.conjugate else steering


def _from_recording(capture: BaseCapture) -> np.ndarray:
    """It is read with the keys of the input, if it is a file of the same kind."""
    keys = capture.keys
    is_alike = (
        capture.gain_files[0].suffix.lower() == capture.recording.sources[0].path.suffix.lower()
    )
    options = (
        replace(keys.read, capture=None) if is_alike else ReadOptions(analytic=keys.read.analytic)
    )
    recording = open_recording(
        capture.gain_files, capture.array.sensors, keys.channels, options, Stretch(calibration=True)
    )
    return _measured(recording, _expected_signature(capture, recording), keys)


def _from_files(capture: BaseCapture) -> np.ndarray:
    file, *others = capture.gain_files
    may_be_list = not others and file.suffix.lower() in gain_lists.ENDINGS
    if may_be_list and capture.keys.gains_azimuth is None:
        with checks.within(f"{file}: "):
            if (gains := gain_lists.listed_gains(file, capture.array.sensors)) is not None:
                return gains
    return _from_recording(capture)


def given_gains(capture: BaseCapture) -> np.ndarray:
    """One for each sensor."""
    keys = capture.keys
    if capture.wideband and keys.gains_azimuth is not None:
        raise ValueError(
            "gains_azimuth calibrates at one frequency; for a wideband run, list the gains"
        )
    if capture.gain_files:
        with checks.within("gains: "):
            gains = _from_files(capture)
    else:
        keys.require_one_each("gains", capture.array.sensors)
        gains = np.array(keys.gains or [1] * capture.array.sensors, complex)
    if capture.is_sound and gains.imag.any():
        raise ValueError("gains must be real for real wideband samples")
    return gains
