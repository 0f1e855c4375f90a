"""Listening to a whole narrowband capture, and what can be said of the beam afterwards."""

import numpy as np
import torch

from torchbeam import tensors
from torchbeam.beamformers.refitting import Refitting
from torchbeam.beamformers.self_calibrating import SelfCalibrating
from torchbeam.formats.writing import Output
from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Beamformed, Scan, Tracks
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.narrowband.aiming import aimed
from torchbeam.recordings.narrowband.beam import TIMED_STEPS, NarrowbandBeam
from torchbeam.recordings.narrowband.following import FollowingBeam
from torchbeam.recordings.narrowband.locating import scan_of
from torchbeam.recordings.narrowband.verdict import judge
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.processing import process_into
from torchbeam.settings import notices
from torchbeam.settings.messages import setting
from torchbeam.wideband.model import Look

_LONG_RUN_SECONDS = 120
_LEAST_TIMED_SNAPSHOTS = 20 * TIMED_STEPS  # so that timing adds a twentieth at most


def _warn_if_slow(beam: NarrowbandBeam, snapshots: int) -> None:
    # Refits thin out as a stream goes on, so its start says nothing about its pace.
    if snapshots < _LEAST_TIMED_SNAPSHOTS or isinstance(beam.beamformer, Refitting):
        return
    seconds = beam.seconds_a_snapshot() * snapshots
    if seconds <= _LONG_RUN_SECONDS:
        return
    duration = f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"
    fastest = setting("beamformer", "block_smi")
    advice = f"{fastest}, or the default, is far faster"
    if beam.refresh > 1:
        advice = f"a larger beamformer.refresh is faster, and {fastest} the fastest"
    notices.warn(f"this will take about {duration}; {advice}")


def _power_ratio_in(covariance: torch.Tensor, weights: np.ndarray, quiescent: np.ndarray) -> float:
    pair = torch.from_numpy(np.stack([weights, quiescent])).to(covariance)
    power, plain_power = tensors.inner(pair, pair @ covariance.T).real.tolist()
    return power / plain_power if plain_power else np.nan


def _listen_in_place(
    prepared: Prepared,
    scan: Scan,
    keys: Listening,
    look: Look,
    output: Output,
    device: torch.device,
) -> Beamformed:
    beam = NarrowbandBeam(prepared, keys, aimed(prepared, scan, keys, look), device)
    trace = None
    if not prepared.capture.is_covariance:
        _warn_if_slow(beam, prepared.capture.snapshots)
        process_into(output, prepared, beam)
        beam.stream.check_solved()
        trace = beam.meter.trace() if beam.meter else None
    for doubt in beam.stream.doubts():
        notices.warn(doubt)

    weights = beam.weights()
    quiescent = beam.feasible.quiescent[0].cpu().numpy()
    at_unit_gain = torch.from_numpy(weights) / keys.constraints.gamma
    is_calibrating = isinstance(beam.beamformer, SelfCalibrating)
    return Beamformed(
        title=beam.title,
        look=beam.look,
        weights=weights,
        update_rate=trace.overall(trace.update_rate) if trace else None,
        device=str(device),
        backend=beam.backend,
        verdict=judge(
            prepared.array, prepared.covariance, scan, beam.look, at_unit_gain, prepared.angles
        ),
        quiescent=quiescent,
        power_ratio=trace.power_ratio
        if trace
        else _power_ratio_in(prepared.covariance, weights, quiescent),
        trace=trace,
        gains=beam.stream.state["corrections"][0].cpu().numpy() if is_calibrating else None,
    )


def _follow(
    prepared: Prepared,
    tracked: Tracks,
    keys: Listening,
    look: Look,
    output: Output,
    device: torch.device,
) -> Beamformed:
    course = tracks.course_from(look, tracked, prepared)
    beam = FollowingBeam(prepared, keys, look, course, device)
    process_into(output, prepared, beam)

    # In the turned samples the source stands at the look, and is judged as any other.
    covariance = beam.turned_covariance
    at_unit_gain = beam.mean_weights / keys.constraints.gamma
    scan = scan_of(prepared, covariance)
    trace = beam.meter.trace()
    return Beamformed(
        title=beam.title,
        look=look,
        weights=beam.weights(),
        update_rate=1.0,
        device=str(device),
        backend=beam.backend,
        verdict=judge(prepared.array, covariance, scan, look, at_unit_gain, prepared.angles),
        quiescent=prepared.array.steering(course.azimuth_deg[-1], course.elevation_deg[-1]).numpy(),
        power_ratio=trace.power_ratio,
        trace=trace,
    )


def listen(
    prepared: Prepared,
    scan: Scan,
    keys: Listening,
    look: Look,
    output: Output,
    device: torch.device,
) -> Beamformed:
    if keys.follow and scan.tracks:
        return _follow(prepared, scan.tracks, keys, look, output, device)
    return _listen_in_place(prepared, scan, keys, look, output, device)
