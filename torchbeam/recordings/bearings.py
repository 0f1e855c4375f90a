"""Peaks in the angles of a SigMF recording: clockwise, from the boresight at +x and from north."""

import math

import numpy as np

from torchbeam.array import direction
from torchbeam.recordings.findings import Peak
from torchbeam.recordings.preparation import Prepared
from torchbeam.settings import notices


def _in_front(peak: Peak, axis: float | None) -> float:
    """A line hears both its sides alike, and the one that faces +x is taken."""
    sides = [peak.azimuth_deg] + ([] if axis is None else [2 * axis - peak.azimuth_deg])
    return max(sides, key=lambda azimuth: round(math.cos(math.radians(azimuth)), 6))


def files_angles(found: Prepared, peaks: list[Peak]) -> dict[str, list[float]]:
    recording, axis = found.capture.recording, found.angles.axis_deg
    if not found.capture.keys.array.uses_recordings_positions(recording):
        return {}
    azimuths = [_in_front(peak, axis) for peak in peaks]
    entries = {"peaks_sigmf_azimuth_deg": [(180 - a) % 360 - 180 for a in azimuths]}
    attitudes = {(c.heading_deg, c.tilt_deg, c.roll_deg) for c in recording.facts.captures}
    (heading, tilt, roll), *others = attitudes
    if heading is None or others:
        return entries
    if roll % 180 or (tilt and axis is not None):
        cause = "rotated, in a sense that SigMF leaves open" if roll % 180 else "a tilted line"
        notices.warn(f"no bearing is given, because the aperture is {cause}")
        return entries
    ahead, left, up = direction(azimuths, [peak.elevation_deg for peak in peaks]).numpy().T
    left, up = (-left, -up) if roll % 360 else (left, up)
    raised = (ahead + 1j * up) * np.exp(1j * math.radians(tilt))
    entries["peaks_bearing_deg"] = (
        (heading - np.degrees(np.arctan2(left, raised.real))) % 360
    ).tolist()
    if tilt or (roll % 360 and axis is None):
        entries["peaks_above_horizon_deg"] = np.degrees(np.arcsin(raised.imag.clip(-1, 1))).tolist()
    return entries
