"""What beamforming a recording leaves on disk."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from torchbeam.formats import sigmf_metadata
from torchbeam.formats.recording import Recording
from torchbeam.recordings.findings import Beamformed, Prepared
from torchbeam.recordings.narrowband.scan import Scan
from torchbeam.reporting import board, files, style
from torchbeam.reporting.pattern_figure import pattern_figure
from torchbeam.reporting.recording_figures import power_db, spectrum_figure, trace_figure
from torchbeam.reporting.recording_summary import recording_summary


@contextmanager
def output_writer(
    folder: Path, recording: Recording, dtype: np.dtype, title: str
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends to output.npy, and to SigMF where the input was that."""
    dtype, is_sigmf = (
        dtype.newbyteorder("<"),
        recording.sources[0].format == "sigmf" and dtype.kind == "c",
    )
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
        datatype = f"cf{4 * dtype.itemsize}_le"
        sigmf_metadata.write_metadata(
            folder / names[1], datatype, recording.facts, f"Beamformed: {title}"
        )


def _write_gains(folder: Path, found: Prepared, result: Beamformed | None) -> None:
    """All that was applied or estimated, as the key `gains` takes it."""
    calibration = found.calibration
    gains = calibration.gains.copy()
    if result and result.gains is not None:
        gains[calibration.kept] *= result.gains.conj() if calibration.conjugate else result.gains
    elif (gains == 1).all():
        return
    np.save(folder / "gains.npy", gains)


def write_recording(
    folder: Path,
    found: Prepared,
    scan: Scan,
    result: Beamformed | None,
    config: dict[str, Any],
    config_yaml: str,
) -> None:
    array, angles = found.array, found.angles
    _write_gains(folder, found, result)
    (folder / "config.yaml").write_text(config_yaml, encoding="utf-8")
    spectra: dict[str, Any] = {
        "azimuths_deg": scan.azimuths_deg,
        "capon_db": scan.capon_db,
        "delay_and_sum_db": scan.delay_and_sum_db,
    }
    elevations = np.zeros(1) if scan.elevations_deg is None else scan.elevations_deg
    np.savez(folder / "spectrum.npz", elevations_deg=elevations, **spectra)
    look = (angles.folded(result.look[0]), result.look[1]) if result else None
    style.save(spectrum_figure(scan, look, angles), folder / "spectrum")
    if result:
        weights = np.zeros(len(found.recording.channels), result.weights.dtype)
        weights[found.calibration.kept] = result.weights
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
            angles,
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
    files.write_json(
        folder / files.SUMMARY, recording_summary(found, scan, result) | {"config": config}
    )
