"""The user's own corrections. Gains come as a list, or as a recording of one known source."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchbeam.formats import gain_lists
from torchbeam.formats.assembly import open_recording
from torchbeam.formats.captures import Stretch
from torchbeam.formats.options import ReadOptions
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.channels import identical_channels, twins
from torchbeam.recordings.keys import paths_of
from torchbeam.recordings.retiming import Timing
from torchbeam.recordings.survey import Survey, survey
from torchbeam.settings import checks, notices

# The source must be this much stronger than whatever else is in the recording.
_DOMINANCE, _CLEAN = 4.0, 30.0
_ROUNDS = 30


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
    faults = found.dropped | identical_channels(
        twins(found.covariance[np.ix_(live, live)]), [names[k] for k in live]
    )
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
        if (
            keys.gains_azimuth is None
            and len(paths) == 1
            and paths[0].suffix.lower() in gain_lists.ENDINGS
        ):
            with checks.within(f"{paths[0]}: "):
                if (gains := gain_lists.listed_gains(paths[0], sensors)) is not None:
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


def timing_of(capture: Capture) -> Timing:
    keys, recording = capture.keys, capture.recording
    for name, values in (("delays", keys.delays), ("drift", keys.drift)):
        if values is not None and len(values) != capture.array.sensors:
            raise ValueError(
                f"{name} must hold one for each of the {capture.array.sensors} sensors; "
                f"got {len(values)}"
            )
    if recording.table.is_covariance and (keys.delays or keys.drift or keys.balance_iq):
        raise ValueError("a covariance holds no samples; leave out delays, drift and balance_iq")
    if not recording.table.is_complex and (keys.balance_iq or (keys.drift and capture.setting)):
        raise ValueError("drift and balance_iq go with complex samples; leave them out")
    images = None
    if keys.balance_iq:
        x = np.nan_to_num(recording.read(*next(recording.spans()))).astype(complex)
        x -= x.mean(1, keepdims=True)
        # For x = s + εs* with a circular s, E[x²]/E|x|² is 2ε/(1 + |ε|²).
        ratios = (x * x).sum(1) / np.maximum((np.abs(x) ** 2).sum(1), 1e-300)
        if np.abs(ratios).max() > 0.5:
            raise ValueError(
                "balance_iq needs a circular signal, unlike this one or BPSK; leave it out"
            )
        images = ratios / (1 + np.sqrt(1 - np.abs(ratios) ** 2))
    delays = {0: np.array(keys.delays)} if keys.delays else {}
    return Timing(delays, np.array(keys.drift, float) if keys.drift else None, images)
