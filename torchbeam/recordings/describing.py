"""What a result says of itself: in summary.json, in the terminal, and in figures."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchbeam.doa.directions import degrees_apart
from torchbeam.formats.writing import stretch_of
from torchbeam.recordings import peak_tables
from torchbeam.recordings.findings import Beamformed, Scan
from torchbeam.recordings.placement import SOUND_IN_AIR
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband.excerpt import excerpt
from torchbeam.reporting import files
from torchbeam.reporting.recording_files import Report
from torchbeam.settings.messages import key
from torchbeam.settings.text import hertz_text
from torchbeam.settings.units import decibels_or_nan
from torchbeam.wideband.model import Look

_OUTCOMES = {
    "cancelled": " The source there was cancelled: see the warning.",
    "no source": " No source is there, so a low output is no success: see the warning.",
}
# They are null in the summary of a scan.
_KEYS_OF_A_BEAM = (
    *("beamformer", "look_deg", "look_elevation_deg", "look_source", "update_rate", "backend"),
    "output_power_vs_delay_and_sum_db",
)
# A pattern is a cut at one elevation. It marks the peaks so near to that, and so far from the look.
_NEAR_CUT_DEG = 10
_OFF_LOOK_DEG = 3


def _channel_entries(prepared: Prepared) -> dict[str, object]:
    calibration = prepared.calibration
    dropped = sorted(calibration.dropped.items())
    delays = prepared.retimed.timing.delays
    return {
        "snapshots": None if prepared.capture.is_covariance else prepared.capture.snapshots,
        "skipped_snapshots": prepared.survey.skipped,
        "dropped_channels": [name for name, _ in dropped],
        "dropped_because": {str(name): reason for name, reason in dropped},
        "repaired_channels_db": {
            str(name): round(db, 2) for name, db in calibration.repaired_db.items()
        },
        "delays": {str(start): lags.tolist() for start, lags in delays.items() if lags.any()},
        "clipped_channels": prepared.clipped,
        "read": prepared.capture.recording.describe(),
    }


def _add_scan_figure(report: Report, prepared: Prepared, scan: Scan, look: Look | None) -> None:
    capture = prepared.capture
    angles = prepared.angles
    if tracks := scan.tracks:
        report.arrays["tracks.npz"] = tracks._asdict()
        drawn = tracks.snapshots, tracks.azimuth_deg, capture.snapshots, capture.sample_rate, angles
        report.figures["tracks"] = "tracks", drawn
    elif scan.arrivals is not None:
        emitters = [(*peak.band_hz, peak.azimuth_deg) for peak in scan.peaks if peak.band_hz]
        report.figures["emitters"] = (
            "emitters",
            (scan.arrivals, emitters, capture.sample_rate, angles),
        )
    else:
        peaks = [(p.azimuth_deg, p.elevation_deg, p.power_db, p.note) for p in scan.peaks]
        mark = (angles.folded(look.azimuth_deg), look.elevation_deg) if look else None
        stem = "directions" if capture.wideband else "spectrum"
        function = "music" if "music_db" in scan.maps else stem
        report.figures[stem] = (
            function,
            (scan.azimuths_deg, scan.elevations_deg, scan.maps, peaks, mark, angles),
        )


def _add_sound(
    report: Report, prepared: Prepared, tag: str, title: str, read: Callable[[int, int], Tensor]
) -> None:
    """Its spectrogram joins any that the report has."""
    model = prepared.wideband
    samples = prepared.capture.snapshots
    opening, spectrogram = excerpt(read, samples, model)
    kilohertz = model.frequencies(model.frame) / 1000
    extent = 0, samples / model.sample_rate, float(kilohertz.min()), float(kilohertz.max())
    _, (spectrograms, _) = report.figures.setdefault("spectrograms", ("spectrograms", ({}, extent)))
    spectrograms[title] = spectrogram
    if prepared.capture.is_sound:
        report.sounds[f"audio/{tag}"] = opening


def _add_wideband(report: Report, prepared: Prepared, scan: Scan) -> None:
    model = prepared.wideband
    low_hz, high_hz = scan.band_hz or model.band
    report.summary["wideband"] = {
        "speed": model.speed,
        "frame": model.frame,
        "centre_hz": model.centre_hz,
        "band_hz": (low_hz, high_hz),
    }
    medium = (
        f" (sound in air; {key('array.speed')} sets another)" if model.speed == SOUND_IN_AIR else ""
    )
    report.lines[1:1] = [
        f"Wideband at {model.sample_rate:g} Hz. Lengths are in metres, and the speed is "
        f"{model.speed:g} m/s{medium}.",
        f"Sources are sought from {hertz_text(low_hz)} to {hertz_text(high_hz)} Hz.",
    ]
    title = f"Input, channel {prepared.calibration.kept_names[0]}"
    _add_sound(report, prepared, "input", title, lambda start, stop: prepared.read(start, stop)[0])


def located(prepared: Prepared, scan: Scan, look: Look | None = None) -> Report:
    recording = prepared.capture.recording
    columns = peak_tables.columns_of(prepared, scan)
    summary = peak_tables.summary_entries(columns, scan) | dict.fromkeys(_KEYS_OF_A_BEAM)
    summary |= {"device": "cpu"} | _channel_entries(prepared)
    lines = [f"Read {recording}.", "", peak_tables.table_text(columns, prepared, scan)]
    report = Report(recording.facts, summary, lines)
    elevations_deg = np.zeros(1) if scan.elevations_deg is None else scan.elevations_deg
    grid = {"azimuths_deg": scan.azimuths_deg, "elevations_deg": elevations_deg}
    report.arrays["spectrum.npz"] = grid | scan.maps
    if (prepared.calibration.gains != 1).any():
        report.arrays["gains.npy"] = prepared.calibration.gains
    _add_scan_figure(report, prepared, scan, look)
    if prepared.capture.wideband:
        _add_wideband(report, prepared, scan)
    return report


def _add_narrowband_figures(
    report: Report, prepared: Prepared, scan: Scan, beam: Beamformed
) -> None:
    azimuth_deg, elevation_deg, _ = beam.look
    others_deg = [
        peak.azimuth_deg
        for peak in scan.peaks
        if scan.elevations_deg is None or abs(peak.elevation_deg - elevation_deg) < _NEAR_CUT_DEG
        if degrees_apart(peak.azimuth_deg, prepared.angles.folded(azimuth_deg)) > _OFF_LOOK_DEG
    ]
    marks = {"Look direction": [azimuth_deg], "Other peaks": others_deg}
    patterns = {beam.title: beam.weights}, ("Delay-and-sum", beam.quiescent)
    report.figures["beampattern"] = (
        "pattern_figure",
        (prepared.array, prepared.angles, *patterns, marks, elevation_deg),
    )
    if trace := beam.trace:
        curves = {
            "power_db": decibels_or_nan(trace.power),
            "delay_and_sum_power_db": decibels_or_nan(trace.delay_and_sum_power),
            "update_rate": trace.update_rate,
        }
        report.figures["output_power"] = "output_power", (trace.ends, *curves.values(), beam.title)
        report.curves |= {f"output/{tag}": (trace.ends, values) for tag, values in curves.items()}


def _output_names(prepared: Prepared) -> list[str]:
    if prepared.capture.is_sound:
        return ["output.npy", "output.wav"]
    is_sigmf = prepared.capture.recording.sources[0].format == "sigmf"
    return ["output.npy", "output.sigmf-data"] if is_sigmf else ["output.npy"]


def listened(prepared: Prepared, scan: Scan, beam: Beamformed, output: np.ndarray | None) -> Report:
    report = located(prepared, scan, beam.look)
    calibration = prepared.calibration
    ratio_db = float(decibels_or_nan(beam.power_ratio))
    report.summary |= {
        "beamformer": beam.title,
        "look_deg": beam.look.azimuth_deg,
        "look_elevation_deg": beam.look.elevation_deg,
        "look_source": beam.verdict,
        "update_rate": beam.update_rate,
        "backend": beam.backend,
        "output_power_vs_delay_and_sum_db": files.plain(ratio_db),
        "device": beam.device,
    }
    report.arrays["weights.npy"] = calibration.for_all(beam.weights)
    if beam.gains is not None:
        gains = calibration.gains.copy()
        gains[calibration.kept] *= beam.gains.conj() if calibration.conjugate else beam.gains
        report.arrays["gains.npy"] = gains
    if output is not None:
        report.outputs = dict.fromkeys(_output_names(prepared), output)

    if prepared.capture.wideband and output is not None:
        title = f"Output: {beam.title}"
        _add_sound(
            report,
            prepared,
            "output",
            title,
            lambda *span: torch.from_numpy(stretch_of(output, *span)),
        )
        outcome = f", learning from {beam.update_rate:.0%} of the snapshots."
    else:
        _add_narrowband_figures(report, prepared, scan, beam)
        updates = "" if beam.update_rate is None else f", {beam.update_rate:.1%} updates"
        outcome = f": output power {ratio_db:+z.1f} dB against delay-and-sum's{updates}."
    aim = f"{beam.title} at {prepared.angles.shown(beam.look.azimuth_deg):.5g} deg"
    report.lines += ["", aim + outcome + _OUTCOMES.get(beam.verdict, "")]
    return report
