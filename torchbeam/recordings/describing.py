"""What a result says of itself: in summary.json, in the terminal, and in figures."""

from typing import Any

import numpy as np
import torch

from torchbeam.formats.writing import stretch_of
from torchbeam.recordings.bearings import files_angles
from torchbeam.recordings.findings import Beamformed, Scan
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.wideband.excerpt import excerpt
from torchbeam.reporting import files, terminal
from torchbeam.reporting.recording_files import Report
from torchbeam.settings.units import decibels_or_nan

_OUTCOMES = {
    "cancelled": " The source there was cancelled: see the warning.",
    "no source": " No source is there, so a low output is no success: see the warning.",
}
_OF_A_BEAM = (
    "beamformer",
    "look_deg",
    "look_elevation_deg",
    "look_source",
    "update_rate",
    "backend",
)


def _peaks(found: Prepared, scan: Scan) -> tuple[dict[str, Any], str]:
    """As entries of the summary, and as a table."""
    peaks, angles = scan.peaks, found.angles
    numbers = {"peaks_deg": [peak.azimuth_deg for peak in peaks]}
    if angles.from_broadside:
        numbers["peaks_broadside_deg"] = [angles.shown(peak.azimuth_deg) for peak in peaks]
    if scan.elevations_deg is not None:
        numbers["peaks_elevation_deg"] = [peak.elevation_deg for peak in peaks]
    numbers |= {"peaks_db": [peak.power_db for peak in peaks]} | files_angles(found, peaks)
    if scan.arrivals is not None:
        bands = np.reshape([peak.band_hz or () for peak in peaks], (-1, 2)).T.tolist()
        numbers["peaks_offset_hz"], numbers["peaks_bandwidth_hz"] = bands
    unit = "Hz" if found.capture.sample_rate else "of the rate"
    titles = {
        "peaks_offset_hz": f"offset ({unit})",
        "peaks_bandwidth_hz": f"width ({unit})",
        "peaks_broadside_deg" if angles.from_broadside else "peaks_deg": f"{angles.noun} (deg)",
        "peaks_elevation_deg": "elevation (deg)",
        "peaks_db": "strength (dB)" if found.capture.setting else "power (dB)",
        "peaks_sigmf_azimuth_deg": "SigMF azimuth (deg)",
        "peaks_bearing_deg": "bearing (deg)",
        "peaks_above_horizon_deg": "above the horizon (deg)",
    }
    columns = {"peak": [str(rank + 1) for rank in range(len(peaks))]}
    columns |= {
        t: [f"{v:.4f}" if "of the rate" in t else f"{v:.1f}" for v in numbers[key]]
        for key, t in titles.items()
        if key in numbers
    }
    if any(peak.note for peak in peaks):
        columns["note"] = [peak.note for peak in peaks]
    table = terminal.format_table(list(columns), zip(*columns.values(), strict=True))
    entries = {
        key: [round(float(v), 7 if "_hz" in key else 3) for v in values]
        for key, values in numbers.items()
    } | {
        "peaks_notes": [peak.note for peak in peaks],
        "peaks_alias_of": [peak.alias_of for peak in peaks],
        "peaks_possible_dc": [peak.is_constant for peak in peaks],
    }
    return (
        entries,
        table if peaks else f"No {'other ' * bool(scan.unlisted)}source stands out from the noise.",
    )


def _add_sound(report: Report, found: Prepared, tag: str, title: str, read: Any) -> None:
    setting, samples = found.setting, found.capture.snapshots
    opening, power = excerpt(read, samples, setting)
    band = setting.frequencies(setting.frame).aminmax()
    extent = (0, samples / setting.rate, float(band.min) / 1000, float(band.max) / 1000)
    report.figures.setdefault("spectrograms", ("spectrograms", ({}, extent)))[1][0][title] = power
    if not setting.centre_hz:
        report.sounds[f"audio/{tag}"] = opening


def located(found: Prepared, scan: Scan, look: tuple[float, float] | None = None) -> Report:
    recording, calibration, survey = found.capture.recording, found.calibration, found.survey
    (entries, table), dropped = _peaks(found, scan), sorted(calibration.dropped.items())
    summary: dict[str, Any] = entries | dict.fromkeys(
        (*_OF_A_BEAM, "output_power_vs_delay_and_sum_db")
    )
    summary |= {
        "device": "cpu",
        "snapshots": survey.snapshots and recording.snapshots,
        "skipped_snapshots": survey.skipped,
        "dropped_channels": [name for name, _ in dropped],
        "dropped_because": {str(name): reason for name, reason in dropped},
        "repaired_channels_db": {str(k): round(v, 2) for k, v in calibration.repaired_db.items()},
        "delays": {
            str(start): lags.tolist() for start, lags in found.timing.delays.items() if lags.any()
        },
        "clipped_channels": survey.clipped,
        "read": recording.describe(),
    }
    report = Report(recording.facts, summary, [f"Read {recording}.", "", table])
    elevations = np.zeros(1) if scan.elevations_deg is None else scan.elevations_deg
    grid = {"azimuths_deg": scan.azimuths_deg, "elevations_deg": elevations}
    report.arrays["spectrum.npz"] = grid | scan.maps
    if (calibration.gains != 1).any():
        report.arrays["gains.npy"] = calibration.gains
    peaks = [(p.azimuth_deg, p.elevation_deg, p.power_db, p.note) for p in scan.peaks]
    look = look and (found.angles.folded(look[0]), look[1])
    stem = "directions" if found.capture.setting else "spectrum"
    drawn = (scan.azimuths_deg, scan.elevations_deg, scan.maps, peaks, look, found.angles)
    rate = found.capture.sample_rate
    if scan.tracks:
        report.arrays["tracks.npz"] = scan.tracks._asdict()
        report.figures["tracks"] = (
            "tracks",
            (*scan.tracks[:2], recording.snapshots, rate, found.angles),
        )
    elif scan.arrivals is not None:
        emitters = [(*p.band_hz, p.azimuth_deg) for p in scan.peaks if p.band_hz]
        report.figures["emitters"] = "emitters", (scan.arrivals, emitters, rate, found.angles)
    else:
        report.figures[stem] = "music" if "music_db" in scan.maps else stem, drawn
    if found.capture.setting:
        setting, first = found.setting, calibration.names[calibration.kept[0]]
        summary["wideband"] = {k: getattr(setting, k) for k in ("speed", "frame", "centre_hz")}
        summary["wideband"]["band_hz"] = band = scan.band_hz or setting.band
        medium = " (sound in air; array.speed sets another)" * (setting.speed == 343)
        report.lines[1:1] = [
            f"Wideband at {setting.rate:g} Hz. Lengths are in metres, and the speed is "
            f"{setting.speed:g} m/s{medium}.",
            f"Sources are sought from {band[0]:.0f} to {band[1]:.0f} Hz.",
        ]
        _add_sound(report, found, "input", f"Input, channel {first}", lambda *s: found.read(*s)[0])
    return report


def _add_narrowband_figures(report: Report, found: Prepared, scan: Scan, beam: Beamformed) -> None:
    azimuth, elevation = beam.look
    # The pattern is a cut at one elevation, so only the peaks near it belong there.
    others = [
        p.azimuth_deg
        for p in scan.peaks
        if scan.elevations_deg is None or abs(p.elevation_deg - elevation) < 10
        if abs(p.azimuth_deg - found.angles.folded(azimuth)) > 3
    ]
    patterns = {beam.title: beam.weights}, ("Delay-and-sum", beam.quiescent)
    marks = {"Look direction": [azimuth], "Other peaks": others}
    drawn = found.array, found.angles, *patterns, marks, elevation
    report.figures["beampattern"] = "pattern_figure", drawn
    if trace := beam.trace:
        curves = *map(decibels_or_nan, (trace.power, trace.delay_and_sum_power)), trace.update_rate
        report.figures["output_power"] = "output_power", (trace.ends, *curves, beam.title)
        for tag, values in zip(
            ("power_db", "delay_and_sum_power_db", "update_rate"), curves, strict=True
        ):
            report.curves[f"output/{tag}"] = trace.ends, values


def listened(found: Prepared, scan: Scan, beam: Beamformed, output: np.ndarray | None) -> Report:
    report, calibration = located(found, scan, beam.look), found.calibration
    ratio_db = float(decibels_or_nan(beam.power_ratio))
    values = beam.title, *beam.look, beam.verdict, beam.update_rate, beam.backend
    report.summary |= zip(_OF_A_BEAM, values, strict=True)
    report.summary |= {
        "device": beam.device,
        "output_power_vs_delay_and_sum_db": files.plain(ratio_db),
    }
    weights = np.zeros((*beam.weights.shape[:-1], len(calibration.names)), beam.weights.dtype)
    weights[..., calibration.kept], report.arrays["weights.npy"] = beam.weights, weights
    if beam.gains is not None:
        gains = report.arrays["gains.npy"] = calibration.gains.copy()
        gains[calibration.kept] *= beam.gains.conj() if calibration.conjugate else beam.gains
    if output is not None:
        is_sigmf, is_real = (
            found.capture.recording.sources[0].format == "sigmf",
            output.dtype.kind == "f",
        )
        endings = ["npy"] + (["wav"] if is_real else ["sigmf-data"] * is_sigmf)
        report.outputs = {f"output.{ending}": output for ending in endings}
    if found.capture.setting and output is not None:
        title, outcome = (
            f"Output: {beam.title}",
            f", learning from {beam.update_rate:.0%} of the snapshots.",
        )
        _add_sound(
            report, found, "output", title, lambda *s: torch.from_numpy(stretch_of(output, *s))
        )
    else:
        _add_narrowband_figures(report, found, scan, beam)
        rate = "" if beam.update_rate is None else f", {beam.update_rate:.1%} updates"
        outcome = f": output power {ratio_db:+z.1f} dB against delay-and-sum's{rate}."
    aim = f"{beam.title} at {found.angles.shown(beam.look[0]):.5g} deg"
    report.lines += ["", aim + outcome + _OUTCOMES.get(beam.verdict, "")]
    return report
