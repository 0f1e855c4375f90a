"""The steps of `torchbeam-apply`: read, survey, scan, beamform, write."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchbeam import checks, tensors
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.robust_capon import RobustCapon
from torchbeam.cli import hydra_setup, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.request import Request
from torchbeam.constraints import FeasibleSet
from torchbeam.devices import pick_device
from torchbeam.recordings.aim import nearby_source
from torchbeam.recordings.processing import Calibration, Processor, weights_for_covariance
from torchbeam.recordings.recording import Recording, open_recording
from torchbeam.recordings.scan import Scan, scan, typical_spacing
from torchbeam.recordings.survey import survey
from torchbeam.reporting import terminal
from torchbeam.reporting.recording_files import (
    Beamformed,
    output_writer,
    recording_text,
    write_recording,
)


def _former(request: Request, array: Array) -> Beamformer:
    with checks.within("beamformer."):
        return build_beamformer(
            request.beamformer,
            array=array,
            noise_power="estimate",
            elevation_deg=request.look_elevation,
        )


def _feasible(
    request: Request, array: Array, former: Beamformer, look: tuple[float, float]
) -> FeasibleSet:
    feasible = FeasibleSet.of(request.beam.constraints(array, *look))
    with checks.within("beamformer: "):
        former.check(feasible)
    return feasible


def _aim(
    request: Request, array: Array, former: Beamformer, found: Scan, look: tuple[float, float]
) -> tuple[float, float]:
    if not isinstance(former, RobustCapon):
        return look
    source = nearby_source(
        array, look, found.peaks, request.look_search_deg, former.uncertainty / 3
    )
    if source is None:
        return look
    terminal.warn(
        f"the beam is too narrow to cover the source at {source.azimuth_deg:.2f} deg from "
        f"look={look[0]:g}, so it points at the source; look_search_deg=0 keeps it where it was"
    )
    return source.azimuth_deg, source.elevation_deg


def _beamform(
    request: Request,
    recording: Recording,
    calibration: Calibration,
    covariance: Tensor,
    former: Beamformer,
    feasible: FeasibleSet,
    look: tuple[float, float],
    stage: Path,
) -> Beamformed:
    dtype = recording.precision if request.dtype == "auto" else np.dtype(request.dtype)
    feasible = feasible.to(pick_device(request.device), getattr(torch, dtype.name))
    quiescent, trace = feasible.quiescent[0].cpu(), None
    if recording.tables[0].is_covariance:
        weights = weights_for_covariance(former, feasible, covariance).cpu()
        pair = torch.stack([weights, quiescent]).to(covariance)
        power, plain = tensors.inner(pair, pair @ covariance.T).real.tolist()
    else:
        processor = Processor(recording, calibration, former, feasible, request.backend)
        processor.warn_if_slow()
        with (
            output_writer(stage, recording, dtype, former.title) as write,
            terminal.progress_bar("Beamforming", recording.snapshots, workers.alone()) as advance,
        ):
            stream = processor.start(request.lead_in, covariance)
            trace = processor.run(stream, write, advance)
        weights = stream.weights()[0].cpu()
        power, plain = trace.overall(trace.power), trace.overall(trace.delay_and_sum_power)
    ratio = power / plain if plain else float("nan")
    return Beamformed(
        former.title,
        look,
        weights.numpy(),
        quiescent.numpy(),
        ratio,
        trace,
        str(feasible.basis.device),
    )


@torch.inference_mode()
def apply(request: Request, config: dict[str, Any], stage: Path) -> str:
    """Write every result into `stage`, and return what to print."""
    pick_device(request.device)
    whole = request.geometry.array(request.wavelength)
    look = None if request.look is None else (float(request.look), float(request.look_elevation))
    former = _former(request, whole)
    if look:
        _feasible(request, whole, former, look)  # So that a bad setting is refused before reading.
    recording = open_recording(request.paths, whole.sensors, request.channels, request.read)
    if (spacing := typical_spacing(whole)) > 0.505:
        unit = "" if request.wavelength != 1 else "; for lengths in metres, give array.frequency_hz"
        terminal.warn(
            f"the sensors are {spacing:.3g} wavelengths apart, more than half, so peaks may be "
            f"aliases{unit}"
        )
    with terminal.progress_bar("Reading", recording.snapshots, workers.alone()) as advance:
        found = survey(recording, request.drop, advance)

    kept = [k for k, name in enumerate(recording.channels) if name not in found.dropped]
    calibration = Calibration(kept, np.array(request.gains)[kept], request.conjugate)
    array, covariance = Array(whole.positions[kept]), calibration.covariance(found.covariance)
    spectra, result = scan(array, covariance, found.snapshots), None
    if look:
        former = _former(request, array)
        look = _aim(request, array, former, spectra, look)
        feasible = _feasible(request, array, former, look)
        result = _beamform(
            request, recording, calibration, covariance, former, feasible, look, stage
        )
    write_recording(
        stage, recording, found, array, spectra, result, config, hydra_setup.as_yaml(config)
    )
    return recording_text(recording, spectra, result)
