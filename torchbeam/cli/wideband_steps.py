"""The steps of `torchbeam-apply` on wideband samples: screen, find, listen, write."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from hydra.core.hydra_config import HydraConfig
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import Array, aperture, direction
from torchbeam.beamformers.base import Beamformer
from torchbeam.cli import apply_inputs, hydra_setup, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.request import Request
from torchbeam.engine.devices import pick_device
from torchbeam.formats.recording import Recording
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.wideband import screening
from torchbeam.recordings.wideband.directions import Ballot, Votes
from torchbeam.recordings.wideband.excerpt import Excerpt
from torchbeam.recordings.wideband.listener import Listener, Look, block_samples
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.reporting import terminal
from torchbeam.reporting.wideband_files import (
    Findings,
    Listened,
    sound_writer,
    wideband_text,
    write_wideband,
)
from torchbeam.settings import checks
from torchbeam.wideband.beamforming import require_a_frame, setting_for

_TITLES = {"two_pass": "Quiet-look (ours), two passes", "causal": "Quiet-look (ours), causal"}
_BALLOT_FRAMES = 64
_NEAR_DEG = 20.0
_MOST_SECONDS_ACROSS = 0.06


def is_wideband(request: Request, recording: Recording) -> bool:
    if isinstance(request.wideband, bool):
        return request.wideband
    is_sound = recording.sources[0].format == "audio" or request.read.sample_rate is not None
    table = recording.table
    return is_sound and not (table.is_complex or table.is_covariance or request.read.analytic)


@dataclass(frozen=True)
class _Samples:
    """A recording as [1, sensors, n], after its calibration."""

    recording: Recording
    calibration: Calibration
    dtype: torch.dtype

    def read(self, start: int, stop: int) -> Tensor:
        block = self.calibration.samples(self.recording.read(start, stop))
        return torch.from_numpy(block if self.dtype.is_complex else block.real).to(self.dtype)[None]

    def blocks(self, title: str, length: int) -> Iterator[Tensor]:
        total = self.recording.snapshots
        with terminal.progress_bar(title, total, workers.alone()) as advance:
            for start in range(0, total, length):
                yield self.read(start, min(start + length, total))
                advance(min(length, total - start))


def _setting(request: Request, recording: Recording) -> Setting:
    is_real, rate = not recording.table.is_complex, recording.facts.sample_rate
    if recording.table.is_covariance or request.read.analytic:
        raise ValueError(
            "wideband=true takes samples as they are, not a covariance or read.analytic"
        )
    if not rate:
        raise ValueError("a wideband run needs the sample rate; give read.sample_rate")
    centre = None if is_real else request.array.carrier_hz(recording)
    if not (is_real or centre):
        raise ValueError("complex wideband samples need their centre; give array.frequency_hz")
    if is_real and request.array.frequency_hz:
        warnings.warn("array.frequency_hz has no effect on real wideband samples", stacklevel=1)
    request.warn_if_set(
        ["lead_in", "look_search_deg", "constraints", *["conjugate"] * is_real],
        "on this wideband run",
    )
    positions, speed = (
        request.array.in_metres(recording).positions,
        request.array.wideband_speed(is_real),
    )
    setting = setting_for(positions, rate, speed, centre, request.band_hz)
    if speed < 500 and aperture(setting.array) / speed > _MOST_SECONDS_ACROSS:
        warnings.warn(
            f"the array is {aperture(setting.array):.3g} m across; if its positions are in another "
            "unit, name that in their header, as x (mm)",
            stacklevel=1,
        )
    require_a_frame(recording.snapshots, setting)
    setting.in_band(setting.frame // 2)
    return setting


def _screened(samples: _Samples, whole: Setting) -> _Samples:
    calibration, total = samples.calibration, samples.recording.snapshots
    setting = replace(whole, array=Array(whole.array.positions[calibration.kept]))
    found = screening.screen(
        screening.sampled_covariances(samples.read, total, setting)[0], setting
    )
    names = [calibration.names[k] for k in calibration.kept]
    screening.warn_of(found, names)
    gains = calibration.gains.copy()
    gains[calibration.kept] *= np.where(found.gains == 0, 1, found.gains)
    dropped = {names[k]: fault for k, fault in found.faults.items() if not found.gains[k]}
    repaired = {
        names[k]: 20 * np.log10(abs(found.gains[k])) for k in found.faults if found.gains[k]
    }
    changed = replace(
        calibration, gains=gains, dropped=calibration.dropped | dropped, repaired_db=repaired
    )
    if len(changed.kept) < 2:
        raise ValueError("fewer than two sound channels are left to beamform; check the recording")
    return replace(samples, calibration=changed)


def _method(request: Request) -> str:
    named = any(
        given.lstrip("+").startswith("beamformer") for given in HydraConfig.get().overrides.task
    )
    method = request.method
    if method == "auto":
        method = "per_bin" if named or "beamformer" in request.changed else "two_pass"
    if method != "per_bin":
        request.warn_if_set(["beamformer"], f"with method={method}")
        if request.backend in ("numba", "triton"):
            raise ValueError(
                f"backend={request.backend} cannot be used: method={method} has no compiled "
                "kernel; use backend=auto"
            )
    return method


def _former(request: Request, setting: Setting) -> Beamformer:
    with checks.within("beamformer."):
        known: dict[str, Any] = {
            "array": setting.array,
            "noise_power": "estimate",
            "elevation_deg": request.look_elevation,
        }
        return build_beamformer(request.beamformer_node(), **known)


def _warn_if_nobody_is_near(votes: Votes, look: Look, angles: Angles) -> bool:
    def apart(peak: tuple[float, float, float]) -> float:
        # Small arrays tell elevation badly, so it counts only as it brings azimuths together.
        elevation = max(abs(peak[1]), abs(look[1]))
        cosine = direction(peak[0], elevation) @ direction(angles.folded(look[0]), elevation)
        return float(cosine.clamp(-1, 1).acos().rad2deg())

    nearest = min(votes.peaks, key=apart, default=None)
    if nearest and apart(nearest) < _NEAR_DEG:
        return False
    found = (
        f"the nearest is at {angles.name(nearest[0])}" if nearest else "none stands out anywhere"
    )
    warnings.warn(
        f"no source is near look={angles.shown(look[0]):g}; {found}. {angles.convention}",
        stacklevel=1,
    )
    return True


def _listen(
    request: Request, samples: _Samples, found: Findings, look: Look, method: str, stage: Path
) -> Listened:
    setting, device = found.setting, pick_device(request.device)
    former = _former(request, setting) if method == "per_bin" else None
    gains, length = (
        torch.ones(1, setting.array.sensors, dtype=samples.dtype, device=device),
        block_samples(setting),
    )

    def blocks(title: str) -> Iterator[Tensor]:
        return (block.to(device) for block in samples.blocks(title, length))

    with checks.within("beamformer: "):
        listener = Listener(setting, look, gains, former, method == "causal", request.backend)
        if method == "two_pass":
            listener.learn(blocks("Learning"))
        title = f"{former.title} in each bin" if former else _TITLES[method]
        with sound_writer(stage, found, samples.dtype, title) as write:
            for output in listener.run(blocks("Beamforming")):
                if not output.sum().isfinite():
                    raise ValueError(
                        "it diverged on this data; change its step or bound, or leave it out"
                    )
                write(output[0].cpu())
    is_empty = _warn_if_nobody_is_near(found.votes, look, found.angles)
    used = listener.method
    return Listened(
        title,
        look,
        used.weights[0].cpu().numpy(),
        used.update_rate,
        str(device),
        used.backend,
        is_empty,
    )


def apply_wideband(
    request: Request, recording: Recording, config: dict[str, Any], stage: Path
) -> str:
    """Write every result into `stage`, and return what to print."""
    whole, names = _setting(request, recording), recording.channels
    angles, method = Angles.of(whole.array, request.angles), _method(request)
    azimuth = None if request.look is None else angles.azimuth(request.look, "look")
    if request.gains_azimuth is not None:
        raise ValueError(
            "gains_azimuth calibrates at one frequency; for a wideband run, list the gains"
        )
    gains = apply_inputs.gains_of(request, names, whole.array, angles)
    if whole.centre_hz is None and gains.imag.any():
        raise ValueError("gains must be real for real wideband samples")
    survey = apply_inputs.surveyed(recording, request)
    precision = getattr(
        torch, recording.precision.name if request.dtype == "auto" else request.dtype
    )
    calibration = Calibration(
        names, gains, survey.mean * request.remove_dc, request.conjugate, survey.dropped
    )
    samples = _screened(
        _Samples(recording, calibration, precision if whole.centre_hz else precision.to_real()),
        whole,
    )
    setting = replace(
        whole, array=Array(whole.array.positions[samples.calibration.kept]), band_hz=whole.band
    )
    angles = angles.after_dropping(setting.array)

    ballot, before = Ballot(setting, recording.snapshots), Excerpt(setting, recording.snapshots)
    for block in samples.blocks("Finding sources", _BALLOT_FRAMES * setting.frame):
        ballot.add(block[0])
        before.add(block[0, 0])
    after = Excerpt(setting, recording.snapshots)
    found, result = (
        Findings(
            recording, survey, samples.calibration, setting, angles, ballot.result(), before, after
        ),
        None,
    )
    if azimuth is not None:
        look = azimuth, float(request.look_elevation), request.look_distance
        result = _listen(request, samples, found, look, method, stage)
    rerun = config | {"method": method} if result else config
    write_wideband(stage, found, result, config, hydra_setup.as_yaml(rerun))
    return wideband_text(found, result)
