"""Peaks in the angles of a SigMF recording: clockwise, from the boresight at +x and from north."""

import math

import numpy as np

from torchbeam.array import direction
from torchbeam.recordings.findings import Peak
from torchbeam.recordings.prepared import Prepared
from torchbeam.settings import notices


def _in_front(peak: Peak, axis_deg: float | None) -> float:
    """A line hears both its sides alike, and the one that faces +x is taken."""
    if axis_deg is None:
        return peak.azimuth_deg
    sides_deg = peak.azimuth_deg, 2 * axis_deg - peak.azimuth_deg
    return max(sides_deg, key=lambda azimuth: round(math.cos(math.radians(azimuth)), 6))


def sigmf_angles(prepared: Prepared, peaks: list[Peak]) -> dict[str, list[float]]:
    """By their keys in the summary; none unless the geometry is the recording's own."""
    recording = prepared.capture.recording
    if not prepared.capture.keys.array.uses_recordings_positions(recording):
        return {}
    is_line = prepared.angles.axis_deg is not None
    azimuths_deg = [_in_front(peak, prepared.angles.axis_deg) for peak in peaks]
    columns = {"peaks_sigmf_azimuth_deg": [(180 - azimuth) % 360 - 180 for azimuth in azimuths_deg]}
    attitudes = {(c.heading_deg, c.tilt_deg, c.roll_deg) for c in recording.facts.captures}
    (heading_deg, tilt_deg, roll_deg), *others = attitudes
    if heading_deg is None or others:
        return columns
    if roll_deg % 180 or (tilt_deg and is_line):
        cause = "rotated, in a sense that SigMF leaves open" if roll_deg % 180 else "a tilted line"
        notices.warn(f"no bearing is given, because the aperture is {cause}")
        return columns

    ahead, left, up = direction(azimuths_deg, [peak.elevation_deg for peak in peaks]).numpy().T
    is_upside_down = bool(roll_deg % 360)
    if is_upside_down:
        left = -left
        up = -up
    raised = (ahead + 1j * up) * np.exp(1j * math.radians(tilt_deg))
    bearings_deg = heading_deg - np.degrees(np.arctan2(left, raised.real))
    columns["peaks_bearing_deg"] = (bearings_deg % 360).tolist()
    if tilt_deg or (is_upside_down and not is_line):
        columns["peaks_above_horizon_deg"] = np.degrees(np.arcsin(raised.imag.clip(-1, 1))).tolist()
    return columns
