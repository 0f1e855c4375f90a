"""Where the default beamformer points."""

import math

from torchbeam import tensors
from torchbeam.array import Array, direction, line_azimuth
from torchbeam.recordings.findings import Peak


def nearby_source(
    array: Array, look: tuple[float, float], peaks: list[Peak], reach_deg: float, tolerated: float
) -> Peak | None:
    """The peak within `reach_deg` of `look`, if the beam is too narrow to cover it from there.

    A small array's beamformer tolerates a degree or two by itself. A large array's beam is
    narrower than that, so no weights pointed at `look` could pass the source.
    """
    axis = line_azimuth(array)
    wanted = direction(*look)
    if axis is not None:
        along = float((wanted @ direction(axis)).clamp(-1, 1))
        wanted = direction(axis + math.degrees(math.acos(along)))

    def closeness(peak: Peak) -> float:
        return float(wanted @ direction(peak.azimuth_deg, peak.elevation_deg))

    nearest = max(peaks, key=closeness, default=None)
    if nearest is None or closeness(nearest) < math.cos(math.radians(reach_deg)):
        return None
    found = array.steering(nearest.azimuth_deg, nearest.elevation_deg)
    mismatch = 1 - tensors.squared(tensors.inner(array.steering(*look), found))
    return nearest if mismatch > tolerated else None
