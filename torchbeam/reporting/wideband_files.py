"""What a wideband run leaves on disk and in the terminal."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter

from torchbeam.angles import Angles
from torchbeam.formats import audio_files
from torchbeam.formats.recording import Recording
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.narrowband.scan import Peak
from torchbeam.recordings.survey import Survey
from torchbeam.recordings.wideband.directions import Votes
from torchbeam.recordings.wideband.excerpt import Excerpt
from torchbeam.recordings.wideband.listener import Look
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.reporting import board, files, recording_summary, style
from torchbeam.reporting.recording_files import output_writer
from torchbeam.reporting.wideband_figures import directions_figure, spectrogram_figure


class Findings(NamedTuple):
    recording: Recording
    survey: Survey
    calibration: Calibration
    setting: Setting
    angles: Angles
    votes: Votes
    before: Excerpt  # of the first sensor
    after: Excerpt  # of the output, which `sound_writer` fills

    @property
    def peaks(self) -> list[Peak]:
        return [Peak(a, e, 10 * math.log10(height)) for a, e, height in self.votes.peaks]


class Listened(NamedTuple):
    title: str
    look: Look
    weights: np.ndarray  # [bins, sensors]
    update_rate: float
    device: str
    backend: str
    is_empty: bool  # no source is near the look direction


@contextmanager
def sound_writer(
    folder: Path, found: Findings, dtype: torch.dtype, title: str
) -> Iterator[Callable[[Tensor], None]]:
    """Gives a function that appends to output.npy and, for real samples, to output.wav."""
    with ExitStack() as stack:
        kind = torch.empty(0, dtype=dtype).numpy().dtype
        writers = [stack.enter_context(output_writer(folder, found.recording, kind, title))]
        if not dtype.is_complex:
            wav = audio_files.float_writer(
                folder / "output.wav", found.setting.rate, found.recording.snapshots
            )
            writers.append(stack.enter_context(wav))

        def write(block: Tensor) -> None:
            found.after.add(block)
            for writer in writers:
                writer(block.numpy())

        yield write
    if not dtype.is_complex and found.after.peak > 1:
        warnings.warn(
            f"output.wav peaks {20 * math.log10(found.after.peak):.1f} dB above full scale. Its "
            "floats hold that, but a player would clip it; turn it down by as much",
            stacklevel=1,
        )


def _summary(found: Findings, result: Listened | None) -> dict[str, Any]:
    setting = found.setting
    return {
        "format": files.RESULT_FORMAT,
        **recording_summary.peak_entries(
            found.peaks, found.votes.elevations_deg is not None, found.angles
        ),
        "wideband": {
            "speed": setting.speed,
            "frame": setting.frame,
            "band_hz": setting.band,
            "centre_hz": setting.centre_hz,
        },
        "beamformer": result and result.title,
        "look_deg": result and result.look[0],
        "look_elevation_deg": result and result.look[1],
        "look_source": result and ("no source" if result.is_empty else "unknown"),
        "update_rate": result and result.update_rate,
        "device": result.device if result else "cpu",
        "backend": result and result.backend,
        **recording_summary.channel_entries(found.recording, found.survey, found.calibration),
    }


def write_wideband(
    folder: Path, found: Findings, result: Listened | None, config: dict[str, Any], config_yaml: str
) -> None:
    votes, setting, calibration = found.votes, found.setting, found.calibration
    (folder / "config.yaml").write_text(config_yaml, encoding="utf-8")
    elevations = np.zeros(1) if votes.elevations_deg is None else votes.elevations_deg
    np.savez(
        folder / "spectrum.npz",
        azimuths_deg=votes.azimuths_deg,
        elevations_deg=elevations,
        evidence=votes.density,
    )
    look = found.angles.folded(result.look[0]) if result else None
    style.save(directions_figure(votes, look, found.angles), folder / "directions")
    excerpts = {f"Input, channel {calibration.names[calibration.kept[0]]}": found.before}
    if result:
        excerpts[f"Output: {result.title}"] = found.after
        weights = np.zeros((len(result.weights), len(calibration.names)), result.weights.dtype)
        weights[:, calibration.kept] = result.weights
        np.save(folder / "weights.npy", weights)
    style.save(
        spectrogram_figure(excerpts, found.recording.snapshots / setting.rate),
        folder / "spectrograms",
    )
    with SummaryWriter(str(folder / board.FOLDER)) as writer:
        board.add_figures_and_config(writer, folder, config_yaml)
        loudest = 1.01 * max(excerpt.peak for excerpt in excerpts.values())
        for tag, excerpt in zip(("input", "output"), excerpts.values(), strict=False):
            if setting.centre_hz is None:
                writer.add_audio(
                    f"audio/{tag}", excerpt.opening / loudest, 0, max(round(setting.rate), 1)
                )
    files.write_json(folder / files.SUMMARY, _summary(found, result) | {"config": config})


def wideband_text(found: Findings, result: Listened | None) -> str:
    setting, more = found.setting, {"strength (dB)": [peak.power_db for peak in found.peaks]}
    medium = " (sound in air; array.speed sets another)" * (setting.speed == 343)
    lines = [
        recording_summary.reading_text(found.recording),
        f"Wideband at {setting.rate:g} Hz. Lengths are in metres, and the speed is "
        f"{setting.speed:g} m/s{medium}.",
        f"Sources are sought from {setting.band[0]:.4g} to {setting.band[1]:.4g} Hz.",
        "",
        recording_summary.peak_table(
            found.peaks, found.votes.elevations_deg is not None, found.angles, more
        ),
        "",
    ]
    if result is None:
        return "\n".join([*lines, "To listen in one direction, add look=DEGREES."])
    aim = f"{result.title} at {found.angles.shown(result.look[0]):.5g} deg"
    return "\n".join([*lines, f"{aim}, learning from {result.update_rate:.0%} of the snapshots."])
