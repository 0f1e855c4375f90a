"""What a run on a recording says, in summary.json and in the terminal."""

import math
from typing import Any

from torchbeam.angles import Angles
from torchbeam.formats.recording import Recording
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.findings import Beamformed, Prepared
from torchbeam.recordings.narrowband.scan import Peak, Scan
from torchbeam.recordings.survey import Survey
from torchbeam.reporting import files, terminal

_OUTCOMES = {
    "cancelled": "The source there was cancelled: see the warning.",
    "no source": "No source is there, so a low output is no success: see the warning.",
}


def ratio_db(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else math.nan


def peak_entries(peaks: list[Peak], has_elevation: bool, angles: Angles) -> dict[str, Any]:
    entries: dict[str, Any] = {"peaks_deg": [round(p.azimuth_deg, 3) for p in peaks]}
    if has_elevation:
        entries["peaks_elevation_deg"] = [round(p.elevation_deg, 3) for p in peaks]
    if angles.from_broadside:
        entries["peaks_broadside_deg"] = [round(angles.shown(p.azimuth_deg), 3) for p in peaks]
    return entries | {"peaks_db": [round(p.power_db, 3) for p in peaks]}


def channel_entries(
    recording: Recording, found: Survey, calibration: Calibration
) -> dict[str, Any]:
    dropped = sorted(calibration.dropped.items())
    return {
        "snapshots": found.snapshots and recording.snapshots,
        "skipped_snapshots": found.skipped,
        "dropped_channels": [name for name, _ in dropped],
        "dropped_because": {str(name): reason for name, reason in dropped},
        "repaired_channels_db": {str(k): round(v, 2) for k, v in calibration.repaired_db.items()},
        "clipped_channels": found.clipped,
        "read": recording.describe(),
        "warnings": terminal.warnings_given(),
        "versions": files.versions(),
    }


def _files_angles(found: Prepared, peaks: list[Peak]) -> dict[str, list[float]]:
    """SigMF counts clockwise, from the boresight at +x and from north."""
    if not found.in_files_frame:
        return {}
    axis, clockwise = found.angles.axis_deg, []
    for peak in peaks:
        sides = [peak.azimuth_deg] + ([] if axis is None else [2 * axis - peak.azimuth_deg])
        front = max(sides, key=lambda azimuth: round(math.cos(math.radians(azimuth)), 6))
        clockwise.append(round((180 - front) % 360 - 180, 3))
    entries = {"peaks_sigmf_azimuth_deg": clockwise}
    heading, *others = {capture.heading_deg for capture in found.recording.facts.captures}
    if heading is not None and not others:
        entries["peaks_bearing_deg"] = [round((heading + a) % 360, 3) for a in clockwise]
    return entries


def recording_summary(found: Prepared, scan: Scan, result: Beamformed | None) -> dict[str, Any]:
    return {
        "format": files.RESULT_FORMAT,
        **peak_entries(scan.peaks, scan.elevations_deg is not None, found.angles),
        **_files_angles(found, scan.peaks),
        "peaks_alias_of": [peak.alias_of for peak in scan.peaks],
        "peaks_possible_dc": [peak.is_constant for peak in scan.peaks],
        "beamformer": result and result.title,
        "look_deg": result and result.look[0],
        "look_elevation_deg": result and result.look[1],
        "look_source": result and result.verdict,
        "update_rate": result and result.update_rate,
        "output_power_vs_delay_and_sum_db": result and files.plain(ratio_db(result.power_ratio)),
        "device": result.device if result else "cpu",
        "backend": result and result.backend,
        **channel_entries(found.recording, found.survey, found.calibration),
    }


def reading_text(recording: Recording) -> str:
    first, *others = recording.sources
    source = f"{first.path.name} {first.table.stored}"
    if others:
        many = len({s.path for s in recording.sources}) > 1
        source = f"{len(others) + 1} {'files' if many else f'variables of {first.path.name}'}"
    content = "a covariance" if first.table.is_covariance else f"{recording.snapshots} snapshots"
    return f"Read {source} as {content} of {len(recording.channels)} channels."


def peak_table(
    peaks: list[Peak], has_elevation: bool, angles: Angles, more: dict[str, list[float]]
) -> str:
    if not peaks:
        return "No source stands out from the noise."
    numbers = {f"{angles.noun} (deg)": [angles.shown(p.azimuth_deg) for p in peaks]}
    if has_elevation:
        numbers["elevation (deg)"] = [p.elevation_deg for p in peaks]
    columns = {"peak": [str(rank + 1) for rank in range(len(peaks))]}
    columns |= {name: [f"{v:.1f}" for v in values] for name, values in (numbers | more).items()}
    if any(peak.note for peak in peaks):
        columns["note"] = [peak.note for peak in peaks]
    return terminal.format_table(list(columns), zip(*columns.values(), strict=True))


def recording_text(found: Prepared, scan: Scan, result: Beamformed | None) -> str:
    more = {"power (dB)": [peak.power_db for peak in scan.peaks]}
    names = ("SigMF azimuth (deg)", "bearing (deg)")
    more |= zip(names, _files_angles(found, scan.peaks).values(), strict=False)
    table = peak_table(scan.peaks, scan.elevations_deg is not None, found.angles, more)
    lines = [reading_text(found.recording), "", table, ""]
    if result is None:
        return "\n".join([*lines, "To listen in one direction, add look=DEGREES."])
    rate = "" if result.update_rate is None else f", {result.update_rate:.1%} updates"
    power = f"output power {ratio_db(result.power_ratio):+z.1f} dB against delay-and-sum's"
    outcome = f"{result.title} at {found.angles.shown(result.look[0]):.5g} deg: {power}{rate}."
    return "\n".join([*lines, f"{outcome} {_OUTCOMES.get(result.verdict, '')}".strip()])
