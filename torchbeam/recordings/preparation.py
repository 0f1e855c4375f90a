"""Preparing a capture, once: a survey, the user's own corrections, and then our repairs."""

from dataclasses import replace

import numpy as np
import torch

from torchbeam.array import aperture
from torchbeam.doa.wideband import vote_maps
from torchbeam.doa.wideband.points import LEAST_SAMPLES
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.capture import BaseCapture
from torchbeam.recordings.faults import (
    deaf_channels,
    drift,
    identical_channels,
    iq_imbalance,
    late_channels,
    levels,
    shared_positions,
    skew_and_polarity,
    wrong_positions,
)
from torchbeam.recordings.faults.hypothesis import Hypothesis
from torchbeam.recordings.faults.inspection import inspect
from torchbeam.recordings.gains import given_gains
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.retiming import Retimed, Timing
from torchbeam.recordings.survey import SLICES, survey_of
from torchbeam.recordings.wideband.points import points_in
from torchbeam.settings.messages import needless

_SKEW_FRAMES = 1 / 32  # lags up to this share of a frame are left to `skew_and_polarity`


def _given_timing(capture: BaseCapture) -> Timing:
    keys = capture.keys
    recording = capture.recording
    keys.require_one_each("delays", capture.array.sensors)
    keys.require_one_each("drift", capture.array.sensors)
    if capture.is_covariance and (keys.delays or keys.drift or keys.balance_iq):
        raise needless("a covariance holds no samples", "delays", "drift", "balance_iq")
    if not recording.table.is_complex and (keys.balance_iq or (keys.drift and capture.wideband)):
        raise needless("these corrections go with complex samples", "drift", "balance_iq")
    images = (
        iq_imbalance.image_shares(recording.read(*next(recording.spans())))
        if keys.balance_iq
        else None
    )
    delays = {0: np.array(keys.delays)} if keys.delays else {}
    return Timing(delays, np.array(keys.drift, float) if keys.drift else None, images)


def _surveyed(capture: BaseCapture, gains: np.ndarray, timing: Timing) -> Prepared:
    retimed = Retimed(capture.recording, timing)
    with capture.progress("Reading") as advance:
        survey = survey_of(capture.recording, retimed.read, capture.keys.drop, advance)
    dropped, clipped = inspect(capture.recording, survey, capture.keys.drop)
    calibration = Calibration(capture.recording.channels, gains, capture.keys.conjugate, dropped)
    return Prepared(capture, calibration, retimed, survey, clipped)


def _as_the_user_says(capture: BaseCapture) -> Prepared:
    gains = given_gains(capture)
    timing = _given_timing(capture)
    if not capture.keys.remove_dc:
        return _surveyed(capture, gains, timing)
    # The offsets must be known before anything shifts or turns the samples.
    plain = _surveyed(capture, gains, Timing())
    retimed = Retimed(capture.recording, Timing(), plain.survey.mean)
    centred = replace(plain, retimed=retimed, survey=plain.survey.without_mean())
    return centred if timing.changes_nothing else centred.with_timing(timing)


def _require_usable_gains(prepared: Prepared) -> None:
    with np.errstate(all="ignore"):
        powers = prepared.covariance.diagonal().real
    if not (powers.isfinite().all() and powers.all()):
        raise ValueError(
            "gains make the samples too large or too small to square; scale gains toward 1"
        )


def _longest_wave_lag(prepared: Prepared) -> float:
    """In samples."""
    capture = prepared.capture
    if capture.wideband:
        return 2 * capture.wideband.crossing_samples + _SKEW_FRAMES * capture.wideband.frame
    carrier_hz = capture.keys.array.frequency_hz or capture.recording.frequency_hz
    if not (capture.sample_rate and carrier_hz):
        return 0.5
    return 0.5 + aperture(prepared.array) * capture.sample_rate / carrier_hz


def _in_step(prepared: Prepared) -> Prepared:
    samples = prepared.capture.snapshots
    found = late_channels.detect(
        prepared.read, samples, prepared.array.sensors, _longest_wave_lag(prepared)
    )
    delays = {start: prepared.calibration.for_all(lags) for start, lags in found.items()}
    return prepared.with_timing(prepared.retimed.timing.delayed(delays)) if delays else prepared


def _drift_in(prepared: Prepared, slice_length: int | None) -> np.ndarray | None:
    """In slices of this length from the start, or in the survey's. One for each channel."""
    calibration = prepared.calibration
    if slice_length:
        opening = prepared.read(0, SLICES * slice_length).to(torch.complex128)
        x = opening.unflatten(1, (SLICES, -1)).transpose(0, 1)
        slices = (x @ x.mH).numpy()
    else:
        slices = calibration.covariance(prepared.survey.slices).numpy()
    length = slice_length or prepared.capture.snapshots / max(len(slices), 1)
    if (rates := drift.detect(slices, length, prepared.array)) is None:
        return None
    return calibration.for_all(-rates if calibration.conjugate else rates)


def _without_drift(given: Prepared) -> Prepared:
    snapshots = given.capture.snapshots
    prepared = given
    for slice_length in [*drift.short_slices(snapshots, given.array.sensors), None]:
        if (rates := _drift_in(prepared, slice_length)) is not None:
            prepared = prepared.with_timing(drift.repair(prepared.retimed.timing, rates))
    if prepared is not given and (rates := prepared.retimed.timing.drift) is not None:
        drift.tell(rates, given.calibration.names, snapshots)
    return prepared


def _repaired_narrowband(given: Prepared) -> Prepared:
    copies = identical_channels.repair(given.identical, given.calibration.kept_names)
    identical_channels.tell(given.identical, given.calibration.kept_names, bool(copies))
    prepared = replace(given, calibration=given.calibration.dropping(copies))

    if not given.capture.is_covariance:
        prepared = _in_step(prepared)
        late_channels.tell(prepared.retimed.timing, given.retimed.timing, given.calibration.names)
        prepared = _without_drift(prepared)

    survey = prepared.survey
    calibration = prepared.calibration
    deaf = deaf_channels.detect(calibration.covariance(survey.centred).numpy(), survey.snapshots)
    deaf_channels.tell([calibration.kept_names[place] for place in deaf])
    calibration = calibration.without(deaf, deaf_channels.REASON)

    out_of_level = levels.detect(calibration, survey, given.capture.array)
    levels.tell(out_of_level, calibration.kept_names)
    return replace(prepared, calibration=levels.repair(calibration, out_of_level))


def _best_hypothesis(hypothesis: Hypothesis, identical: identical_channels.Groups) -> Hypothesis:
    copies = identical_channels.detect_wideband(hypothesis, identical)
    hypothesis = identical_channels.repair_wideband(hypothesis, copies)
    hypothesis = deaf_channels.repair_wideband(
        hypothesis, deaf_channels.detect_wideband(hypothesis)
    )
    hypothesis = skew_and_polarity.repair(hypothesis)
    return levels.repair_wideband(hypothesis, levels.detect_wideband(hypothesis))


def _under(hypothesis: Hypothesis, prepared: Prepared) -> Prepared:
    """With its corrections, and its sources."""
    calibration = prepared.calibration
    timing = prepared.retimed.timing.delayed({0: calibration.for_all(hypothesis.delays)})
    factors = {k: gain for k, gain in enumerate(hypothesis.gains) if gain not in (0, 1)}
    dropped = {calibration.kept_names[k]: reason for k, reason in hypothesis.dropped.items()}
    calibration = calibration.scaled(factors).dropping(dropped)
    return replace(
        prepared.with_timing(timing), calibration=calibration, clustering=hypothesis.clustering
    )


def _tell_wideband(hypothesis: Hypothesis, prepared: Prepared, given: Prepared) -> None:
    timings = prepared.retimed.timing, given.retimed.timing
    late_channels.tell(*timings, given.calibration.names, hypothesis.rivals)
    names = given.calibration.kept_names
    identical_channels.tell_wideband(hypothesis, names)
    deaf_channels.tell_wideband(hypothesis, names)
    skew_and_polarity.tell(hypothesis, names)
    levels.tell_wideband(hypothesis, names)
    if vote_maps.moving_source(hypothesis.clustering) is None:  # A mover fits no one wave.
        wrong_positions.tell(wrong_positions.detect(hypothesis), hypothesis, names)


def _prepared_wideband(given: Prepared, repairs: bool) -> Prepared:
    capture = given.capture
    if capture.snapshots < LEAST_SAMPLES:
        return given
    prepared = _in_step(given) if repairs else given
    with capture.progress("Finding sources") as advance:
        points = points_in(prepared, 0, capture.snapshots, advance)
    hypothesis = Hypothesis.of_no_fault(points, prepared.wideband)
    if repairs:
        hypothesis = _best_hypothesis(hypothesis, given.identical)
    prepared = _under(hypothesis, prepared)
    _tell_wideband(hypothesis, prepared, given)
    return prepared


def _prepare(capture: BaseCapture) -> Prepared:
    if capture.parent:  # Its samples are retimed already, and it keeps the whole band's repairs.
        calibration = prepare(capture.parent).calibration
        return replace(_surveyed(capture, calibration.gains, Timing()), calibration=calibration)
    given = _as_the_user_says(capture)
    _require_usable_gains(given)
    misplaced = shared_positions.detect(given.array, given.identical)
    shared_positions.tell(misplaced, given.calibration.kept)
    repairs = capture.keys.repair and not misplaced  # On wrong positions a repair hides the cause.
    if capture.wideband:
        return _prepared_wideband(given, repairs)
    return _repaired_narrowband(given) if repairs else given


def prepare(capture: BaseCapture) -> Prepared:
    return capture.once(_prepare)
