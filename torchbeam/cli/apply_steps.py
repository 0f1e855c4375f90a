"""The steps of `torchbeam-apply` on narrowband samples: survey, scan, beamform, write."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchbeam import engine, tensors
from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.robust_capon import RobustCapon
from torchbeam.beamformers.self_calibrating import SelfCalibrating
from torchbeam.bounds import ParameterDependentBound
from torchbeam.cli import apply_inputs, hydra_setup, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.request import Request
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.devices import pick_device
from torchbeam.formats.recording import Recording
from torchbeam.noise import estimate_noise_power
from torchbeam.recordings.calibration import calibrate
from torchbeam.recordings.findings import Beamformed, Prepared
from torchbeam.recordings.narrowband import doubts
from torchbeam.recordings.narrowband.aim import nearby_source
from torchbeam.recordings.narrowband.other_layouts import doubt_layout
from torchbeam.recordings.narrowband.processing import Processor, stream_for_covariance
from torchbeam.recordings.narrowband.scan import Scan, scan
from torchbeam.recordings.narrowband.verdict import judge
from torchbeam.reporting import terminal
from torchbeam.reporting.recording_files import output_writer, write_recording
from torchbeam.reporting.recording_summary import recording_text
from torchbeam.settings import checks

_SNAPSHOTS_FOR_NOISE = 2000
_Look = tuple[float, float]


def _former(request: Request, array: Array, found: Prepared | None = None) -> Beamformer:
    def noise_power(kind: type) -> float | str:
        """Our bound estimates it by itself. A user's class gets a number."""
        if issubclass(kind, ParameterDependentBound):
            return "estimate"
        if found is None or found.recording.table.is_covariance:
            return 1.0  # This one is only checked.
        first = found.recording.read(
            *next(found.recording.spans(_SNAPSHOTS_FOR_NOISE + 4 * array.sensors))
        )
        return float(estimate_noise_power(found.calibration.samples(first).T))

    with checks.within("beamformer."):
        node, elevation = request.beamformer_node(), request.look_elevation
        return build_beamformer(node, array=array, noise_power=noise_power, elevation_deg=elevation)


def _feasible(
    request: Request, array: Array, angles: Angles, former: Beamformer, look: _Look
) -> FeasibleSet:
    feasible = FeasibleSet.of(angles.beam(request.beam).constraints(array, *look))
    with checks.within("beamformer: "):
        former.check(feasible)
        engine.pick_backend(former, pick_device(request.device), "auto", request.backend)
    return feasible


def _aim(
    request: Request, found: Prepared, former: Beamformer, spectra: Scan, look: _Look
) -> _Look:
    if not isinstance(former, RobustCapon):
        request.warn_if_set(["look_search_deg"], "unless the beamformer is robust Capon")
        return look
    reach, tolerated = request.look_search_deg, former.uncertainty / 3
    source = nearby_source(found.array, look, spectra.peaks, reach, tolerated)
    if source is None:
        return look
    warnings.warn(
        "the beam is too narrow to cover the source at "
        f"{found.angles.shown(source.azimuth_deg):.2f} deg from look={request.look:g}, so it "
        "points at the source; look_search_deg=0 keeps it where it was",
        stacklevel=1,
    )
    return source.azimuth_deg, source.elevation_deg


def _beamform(
    request: Request, found: Prepared, spectra: Scan, look: _Look, stage: Path
) -> Beamformed:
    recording, covariance, former = (
        found.recording,
        found.covariance,
        _former(request, found.array, found),
    )
    look = _aim(request, found, former, spectra, look)
    dtype = recording.precision if request.dtype == "auto" else np.dtype(request.dtype)
    if dtype == np.complex64 and not 1e-28 < tensors.mean_diagonal(covariance) < 1e28:
        if request.dtype != "auto":
            raise ValueError(
                "the samples are too large or too small for dtype=complex64; leave it out"
            )
        dtype = np.dtype(np.complex128)
    feasible = _feasible(request, found.array, found.angles, former, look)
    feasible = feasible.to(pick_device(request.device), getattr(torch, dtype.name))
    quiescent, trace = feasible.quiescent[0].cpu(), None
    if recording.table.is_covariance:
        request.warn_if_set(["lead_in"], "on a covariance")
        stream = stream_for_covariance(former, feasible, covariance, request.backend)
        pair = torch.stack([stream.weights()[0].cpu(), quiescent]).to(covariance)
        power, plain = tensors.inner(pair, pair @ covariance.T).real.tolist()
    else:
        processor = Processor(recording, found.calibration, former, feasible, request.backend)
        processor.warn_if_slow()
        with (
            output_writer(stage, recording, dtype, former.title) as write,
            terminal.progress_bar("Beamforming", recording.snapshots, workers.alone()) as advance,
        ):
            stream = processor.start(request.lead_in, covariance)
            trace = processor.run(stream, write, advance)
        power, plain = trace.overall(trace.power), trace.overall(trace.delay_and_sum_power)
    weights = stream.weights()[0].cpu()
    return Beamformed(
        former.title,
        look,
        weights.numpy(),
        quiescent.numpy(),
        power / plain if plain else float("nan"),
        trace,
        str(feasible.basis.device),
        stream.backend,
        judge(found.array, covariance, spectra, look, weights, request.beam.gamma, found.angles),
        stream.state["corrections"][0].cpu().numpy()
        if isinstance(former, SelfCalibrating)
        else None,
    )


def _prepare(request: Request, recording: Recording, whole: Array, angles: Angles) -> Prepared:
    names = recording.channels
    gains = apply_inputs.gains_of(request, names, whole, angles)
    found = apply_inputs.surveyed(recording, request)
    calibration = calibrate(names, found, gains, request.conjugate, request.remove_dc)
    array = Array(whole.positions[calibration.kept])
    angles = angles.after_dropping(array)
    covariance = calibration.covariance(found.centred if request.remove_dc else found.covariance)
    in_files_frame = request.array.uses_recordings_positions(recording)
    return Prepared(recording, found, calibration, array, angles, covariance, in_files_frame)


def apply_narrowband(
    request: Request, recording: Recording, config: dict[str, Any], stage: Path
) -> str:
    """Write every result into `stage`, and return what to print."""
    table = recording.table
    if not (table.is_complex or table.is_covariance or request.read.analytic):
        raise ValueError(
            f"{request.paths[0]}: its samples are real-valued, but narrowband beamforming needs "
            "complex baseband (I and Q). If they are I or Q alone, give both. If they are a whole "
            "signal on a carrier, set read.analytic=true; if sound, give read.sample_rate"
        )
    request.warn_if_set(("method", "look_distance", "band_hz"), "without wideband=true")
    if table.is_covariance and request.remove_dc:
        raise ValueError("a covariance no longer holds the mean; leave out remove_dc")
    whole, lacks_unit = request.array.in_wavelengths(recording)
    angles, look = Angles.of(whole, request.angles), None
    if request.look is not None:
        look = angles.azimuth(request.look, "look"), float(request.look_elevation)
        # So that a bad setting is refused before the samples are read.
        _feasible(request, whole, angles, _former(request, whole), look)
    doubt_layout(recording)
    doubts.doubt_spacing(whole, lacks_unit)
    found = _prepare(request, recording, whole, angles)
    spectra = scan(found.array, found.covariance, found.survey.snapshots)
    spectra = doubts.mark_constant(
        found.array, found.survey, found.calibration, spectra, found.angles
    )
    doubts.doubt_peaks(found.array, found.covariance, spectra, found.angles)
    doubts.doubt_band(
        recording, found.calibration, found.array, request.array.carrier_hz(recording)
    )
    result = _beamform(request, found, spectra, look, stage) if look else None
    write_recording(stage, found, spectra, result, config, hydra_setup.as_yaml(config))
    return recording_text(found, spectra, result)
