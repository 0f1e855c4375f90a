"""A scan's peaks, as entries of the summary and as a table for the terminal."""

from typing import Any

from torchbeam.recordings.bearings import sigmf_angles
from torchbeam.recordings.findings import Scan
from torchbeam.recordings.prepared import Prepared
from torchbeam.reporting import terminal

Columns = dict[str, list[float]]  # by their keys in the summary
_HERTZ_DECIMALS = 7  # since without a sample rate they are shares of it
_OTHER_DECIMALS = 3


def columns_of(prepared: Prepared, scan: Scan) -> Columns:
    peaks = scan.peaks
    columns = {"peaks_deg": [peak.azimuth_deg for peak in peaks]}
    if prepared.angles.from_broadside:
        columns["peaks_broadside_deg"] = [prepared.angles.shown(peak.azimuth_deg) for peak in peaks]
    if scan.elevations_deg is not None:
        columns["peaks_elevation_deg"] = [peak.elevation_deg for peak in peaks]
    columns["peaks_db"] = [peak.power_db for peak in peaks]
    columns |= sigmf_angles(prepared, peaks)
    if scan.arrivals is not None:
        columns["peaks_offset_hz"] = [peak.band_hz[0] for peak in peaks if peak.band_hz]
        columns["peaks_bandwidth_hz"] = [peak.band_hz[1] for peak in peaks if peak.band_hz]
    return columns


def summary_entries(columns: Columns, scan: Scan) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, values in columns.items():
        decimals = _HERTZ_DECIMALS if name.endswith("_hz") else _OTHER_DECIMALS
        entries[name] = [round(float(value), decimals) for value in values]
    if any(peak.range_m for peak in scan.peaks):
        entries["peaks_range_m"] = [
            peak.range_m and round(peak.range_m, _OTHER_DECIMALS) for peak in scan.peaks
        ]
    return entries | {
        "peaks_notes": [peak.note for peak in scan.peaks],
        "peaks_alias_of": [peak.alias_of for peak in scan.peaks],
        "peaks_possible_dc": [peak.is_constant for peak in scan.peaks],
    }


def table_text(columns: Columns, prepared: Prepared, scan: Scan) -> str:
    if not scan.peaks:
        return f"No {'other source' if scan.unlisted else 'source'} stands out from the noise."
    angles = prepared.angles
    has_hertz = bool(prepared.capture.sample_rate)
    unit = "Hz" if has_hertz else "of the rate"
    titles = {
        "peaks_offset_hz": f"offset ({unit})",
        "peaks_bandwidth_hz": f"width ({unit})",
        "peaks_broadside_deg" if angles.from_broadside else "peaks_deg": f"{angles.noun} (deg)",
        "peaks_elevation_deg": "elevation (deg)",
        "peaks_db": "strength (dB)" if prepared.capture.wideband else "power (dB)",
        "peaks_sigmf_azimuth_deg": "SigMF azimuth (deg)",
        "peaks_bearing_deg": "bearing (deg)",
        "peaks_above_horizon_deg": "above the horizon (deg)",
    }
    cells = {"peak": [str(rank + 1) for rank in range(len(scan.peaks))]}
    for name, title in titles.items():
        if name in columns:
            decimals = 4 if name.endswith("_hz") and not has_hertz else 1
            cells[title] = [f"{value:.{decimals}f}" for value in columns[name]]
    if any(peak.note for peak in scan.peaks):
        cells["note"] = [peak.note for peak in scan.peaks]
    return terminal.format_table(list(cells), zip(*cells.values(), strict=True))
