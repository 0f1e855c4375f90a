"""What beamforming a recording leaves on disk and in the terminal."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from torchbeam.array import Array, fold_azimuth
from torchbeam.formats import sigmf_files
from torchbeam.recordings.processing import Trace
from torchbeam.recordings.recording import Recording
from torchbeam.recordings.scan import Scan
from torchbeam.recordings.survey import Survey
from torchbeam.reporting import board, files, style
from torchbeam.reporting.pattern_figure import pattern_figure
from torchbeam.reporting.recording_figures import power_db, spectrum_figure, trace_figure
from torchbeam.reporting.terminal import format_table


@dataclass(frozen=True)
class Beamformed:
    title: str
    look: tuple[float, float]
    weights: np.ndarray
    quiescent: np.ndarray
    power_ratio: float  # the output's power over delay-and-sum's
    trace: Trace | None  # None for a covariance
    device: str

    @property
    def update_rate(self) -> float | None:
        return self.trace.overall(self.trace.update_rate) if self.trace else None

    @property
    def power_ratio_db(self) -> float:
        return float(power_db(np.array(self.power_ratio)))


@contextmanager
def output_writer(
    folder: Path, recording: Recording, dtype: np.dtype, title: str
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends to output.npy, and to SigMF where the input was that."""
    dtype, is_sigmf = dtype.newbyteorder("<"), recording.formats[0] == "sigmf"
    names = ["output.npy", "output.sigmf-data"][: 1 + is_sigmf]
    with ExitStack() as stack:
        targets = [stack.enter_context((folder / name).open("wb")) for name in names]
        header = {"descr": dtype.str, "fortran_order": False, "shape": (recording.snapshots,)}
        np.lib.format.write_array_header_1_0(targets[0], header)

        def write(block: np.ndarray) -> None:
            encoded = block.astype(dtype).tobytes()
            for target in targets:
                target.write(encoded)

        yield write
    if is_sigmf:
        facts = recording.tables[0].stored.facts
        sigmf_files.write_metadata(
            folder / names[1], f"cf{4 * dtype.itemsize}_le", facts, f"Beamformed: {title}"
        )


def _summary(
    recording: Recording, found: Survey, scan: Scan, result: Beamformed | None
) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "format": files.RESULT_FORMAT,
        "peaks_deg": [round(p.azimuth_deg, 3) for p in scan.peaks],
    }
    if scan.elevations_deg is not None:
        summary["peaks_elevation_deg"] = [round(p.elevation_deg, 3) for p in scan.peaks]
    return summary | {
        "peaks_db": [round(p.power_db, 3) for p in scan.peaks],
        "beamformer": result and result.title,
        "look_deg": result and result.look[0],
        "look_elevation_deg": result and result.look[1],
        "update_rate": result and result.update_rate,
        "output_power_vs_delay_and_sum_db": result and files.plain(result.power_ratio_db),
        "snapshots": found.snapshots and recording.snapshots,
        "skipped_snapshots": found.skipped,
        "dropped_channels": sorted(found.dropped),
        "dropped_because": {str(name): reason for name, reason in sorted(found.dropped.items())},
        "clipped_channels": found.clipped,
        "read": recording.describe(),
        "device": result.device if result else "cpu",
        "versions": files.versions(),
    }


def write_recording(
    folder: Path,
    recording: Recording,
    found: Survey,
    array: Array,
    scan: Scan,
    result: Beamformed | None,
    config: dict[str, Any],
    config_yaml: str,
) -> None:
    files.write_json(
        folder / files.SUMMARY, _summary(recording, found, scan, result) | {"config": config}
    )
    (folder / "config.yaml").write_text(config_yaml, encoding="utf-8")
    spectra: dict[str, Any] = {
        "azimuths_deg": scan.azimuths_deg,
        "capon_db": scan.capon_db,
        "delay_and_sum_db": scan.delay_and_sum_db,
    }
    elevations = np.zeros(1) if scan.elevations_deg is None else scan.elevations_deg
    np.savez(folder / "spectrum.npz", elevations_deg=elevations, **spectra)
    look = (fold_azimuth(array, result.look[0]), result.look[1]) if result else None
    style.save(spectrum_figure(scan, look), folder / "spectrum")
    if result:
        weights = np.zeros(len(recording.channels), result.weights.dtype)
        weights[[name not in found.dropped for name in recording.channels]] = result.weights
        np.save(folder / "weights.npy", weights)
        # The pattern is a cut at one elevation, so only the peaks near it belong there.
        level = [
            p.azimuth_deg
            for p in scan.peaks
            if scan.elevations_deg is None or abs(p.elevation_deg - result.look[1]) < 10
        ]
        marks = {
            "Look direction": [result.look[0]],
            "Other peaks": [a for a in level if look and abs(a - look[0]) > 3],
        }
        pattern = pattern_figure(
            array,
            {result.title: result.weights},
            ("Delay-and-sum", result.quiescent),
            marks,
            result.look[1],
        )
        style.save(pattern, folder / "beampattern")
    trace = result and result.trace
    if result and trace:
        style.save(trace_figure(trace, result.title), folder / "output_power")
    with SummaryWriter(str(folder / board.FOLDER)) as writer:
        board.add_figures_and_config(writer, folder, config_yaml)
        if trace:
            board.add_curve(writer, "output/power_db", trace.ends, power_db(trace.power))
            board.add_curve(
                writer,
                "output/delay_and_sum_power_db",
                trace.ends,
                power_db(trace.delay_and_sum_power),
            )
            board.add_curve(writer, "output/update_rate", trace.ends, trace.update_rate)


def recording_text(recording: Recording, scan: Scan, result: Beamformed | None) -> str:
    table, files_read = recording.tables[0], len(recording.paths)
    source = (
        f"{recording.paths[0].name} {table.stored}" if files_read == 1 else f"{files_read} files"
    )
    content = "a covariance" if table.is_covariance else f"{recording.snapshots} snapshots"
    lines = [f"Read {source} as {content} of {len(recording.channels)} channels.", ""]
    header = ["peak", "azimuth (deg)", "elevation (deg)", "power (dB)"]
    rows = [
        [str(rank), *(f"{value:.1f}" for value in (p.azimuth_deg, p.elevation_deg, p.power_db))]
        for rank, p in enumerate(scan.peaks, 1)
    ]
    if scan.elevations_deg is None:
        header, *rows = ([*row[:2], row[3]] for row in (header, *rows))
    lines += [format_table(header, rows) if rows else "No source stands out from the noise.", ""]
    if result is None:
        return "\n".join([*lines, "To listen in one direction, add look=AZIMUTH."])
    rate = "" if result.update_rate is None else f", {result.update_rate:.1%} updates"
    power = f"output power {result.power_ratio_db:+.1f} dB against delay-and-sum's"
    return "\n".join([*lines, f"{result.title} at {result.look[0]:.5g} deg: {power}{rate}."])
