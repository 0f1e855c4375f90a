import numpy as np
import torch

from torchbeam import engine, tensors
from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.robust_capon import RobustCapon
from torchbeam.beamformers.self_calibrating import SelfCalibrating
from torchbeam.bounds import ParameterDependentBound
from torchbeam.constraints import FeasibleSet
from torchbeam.formats.writing import Output
from torchbeam.noise import estimate_noise_power
from torchbeam.recordings import tracks
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.choice import former_of
from torchbeam.recordings.findings import Beamformed, Scan
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.narrowband import movers
from torchbeam.recordings.narrowband.aim import nearby_source
from torchbeam.recordings.narrowband.processing import Processor, stream_for_covariance
from torchbeam.recordings.narrowband.verdict import judge
from torchbeam.recordings.preparation import Prepared
from torchbeam.runtime.devices import pick_device
from torchbeam.settings import checks, notices

_SNAPSHOTS_FOR_NOISE = 2000
_ROUNDS_FOR_NOISE = 100  # snapshots for each sensor, behind a covariance file
_Look = tuple[float, float]


def _former(keys: Listening, array: Array, found: Prepared | None = None) -> Beamformer:
    def noise_power(kind: type) -> float | str:
        """Our bound estimates it by itself. A user's class gets a number."""
        if issubclass(kind, ParameterDependentBound):
            return "estimate"
        if found is None:
            return 1.0  # This one is only checked.
        if found.capture.recording.table.is_covariance:
            # The estimate takes snapshots, and these have just that covariance.
            values, vectors = torch.linalg.eigh(found.covariance)
            rows = (vectors * (array.sensors * values.clamp_min(0)).sqrt()).T
            return float(estimate_noise_power(rows.repeat(_ROUNDS_FOR_NOISE, 1)))
        return float(
            estimate_noise_power(found.read(0, _SNAPSHOTS_FOR_NOISE + 4 * array.sensors).T)
        )

    dropped_some = found and found.calibration.dropped
    return former_of(
        keys, array, found.calibration.kept if found and dropped_some else [], noise_power
    )


def _feasible(
    keys: Listening, array: Array, angles: Angles, former: Beamformer, look: _Look
) -> FeasibleSet:
    feasible = FeasibleSet.of(angles.beam(keys.constraints).constraints(array, *look))
    with checks.within("beamformer: "):
        former.check(feasible)
        engine.pick_backend(former, pick_device(keys.device, keys.backend), "auto", keys.backend)
    return feasible


def check(capture: Capture, keys: Listening, look: _Look) -> None:
    """So that a bad setting is refused before the samples are read."""
    keys.warn_if_set(("method", "look_distance"), "without wideband=true")
    former = _former(keys, capture.array)
    _feasible(keys, capture.array, capture.angles, former, look)
    if keys.follow:
        keys.warn_if_set(("lead_in", "look_search_deg", "backend"), "with follow=true")
        if not isinstance(former, CovarianceBased) or hasattr(former, "array"):
            raise ValueError("follow works with the default beamformer, or beamformer=block_smi")
        if keys.constraints.looks_deg or keys.constraints.nulls_deg:
            raise ValueError("follow would move every constraint with the source; give only look")


def _aim(keys: Listening, found: Prepared, former: Beamformer, scan: Scan, look: _Look) -> _Look:
    if not isinstance(former, RobustCapon):
        keys.warn_if_set(["look_search_deg"], "unless the beamformer is robust Capon")
        return look
    reach, tolerated = keys.look_search_deg, former.uncertainty / 3
    if not (source := nearby_source(found.array, look, scan.peaks, reach, tolerated)):
        return look
    notices.warn(
        "the beam is too narrow to cover the source at "
        f"{found.angles.shown(source.azimuth_deg):.2f} deg from look={keys.look:g}, so it "
        "points at the source; look_search_deg=0 keeps it where it was"
    )
    return source.azimuth_deg, source.elevation_deg


def listen(
    found: Prepared, scan: Scan, keys: Listening, look: _Look, output: Output, device: torch.device
) -> Beamformed:
    recording, covariance = found.capture.recording, found.covariance
    former = _former(keys, found.array, found)
    look = look if keys.follow else _aim(keys, found, former, scan, look)
    dtype = recording.precision if keys.dtype == "auto" else np.dtype(keys.dtype)
    if dtype == np.complex64 and not 1e-28 < tensors.mean_diagonal(covariance) < 1e28:
        if keys.dtype != "auto":
            raise ValueError(
                "the samples are too large or too small for dtype=complex64; leave it out"
            )
        dtype = np.dtype(np.complex128)
    feasible = _feasible(keys, found.array, found.angles, former, look)
    feasible = feasible.to(device, getattr(torch, dtype.name))
    quiescent, trace = feasible.quiescent[0].cpu(), None
    if keys.follow:
        assert scan.tracks and isinstance(former, CovarianceBased)
        course = scan.tracks.snapshots, tracks.followed(scan.tracks, look, found.angles)
        with output.writing(dtype, title := f"{former.title}, following") as write:
            last, trace = movers.follow(found, former, feasible, look, course, write)
        ratio = trace.overall(trace.power) / trace.overall(trace.delay_and_sum_power)
        plain_w = found.array.steering(*course[1][-1]).numpy()
        return Beamformed(
            title, look, last.numpy(), 1.0, str(device), "torch", "kept", plain_w, ratio, trace
        )
    if recording.table.is_covariance:
        keys.warn_if_set(["lead_in"], "on a covariance")
        stream = stream_for_covariance(former, feasible, covariance, keys.backend)
        pair = torch.stack([stream.weights()[0].cpu(), quiescent]).to(covariance)
        power, plain = tensors.inner(pair, pair @ covariance.T).real.tolist()
    else:
        processor = Processor(found, former, feasible, keys.backend)
        processor.warn_if_slow()
        with output.writing(dtype, former.title) as write:
            stream = processor.start(keys.lead_in)
            trace = processor.run(stream, write)
        power, plain = trace.overall(trace.power), trace.overall(trace.delay_and_sum_power)
    weights, is_calibrating = stream.weights()[0].cpu(), isinstance(former, SelfCalibrating)
    return Beamformed(
        former.title,
        look,
        weights.numpy(),
        trace.overall(trace.update_rate) if trace else None,
        str(feasible.basis.device),
        stream.backend,
        judge(found.array, covariance, scan, look, weights, keys.constraints.gamma, found.angles),
        quiescent.numpy(),
        power / plain if plain else np.nan,
        trace,
        stream.state["corrections"][0].cpu().numpy() if is_calibrating else None,
    )
