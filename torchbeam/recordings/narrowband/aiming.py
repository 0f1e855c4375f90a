"""Where the default beamformer points.

A small array's robust Capon tolerates a degree or two by itself. A large array's beam is narrower
than that, so no weights pointed at the look could pass the source.
"""

import math

from torchbeam import tensors
from torchbeam.array import Array, direction, line_azimuth
from torchbeam.beamformers.robust_capon import RobustCapon
from torchbeam.recordings import choice
from torchbeam.recordings.findings import Peak, Scan, steering_of
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.prepared import Prepared
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy
from torchbeam.wideband.model import Look

_TOLERATED = 1 / 3  # of robust Capon's uncertainty; the rest is for the channels' errors


def _peak_within(array: Array, look: Look, peaks: list[Peak], reach_deg: float) -> Peak | None:
    wanted = direction(look.azimuth_deg, look.elevation_deg)
    if (axis_deg := line_azimuth(array)) is not None:  # A line's peaks lie in its own half-plane.
        along = float((wanted @ direction(axis_deg)).clamp(-1, 1))
        wanted = direction(axis_deg + math.degrees(math.acos(along)))

    def closeness(peak: Peak) -> float:
        return float(wanted @ direction(peak.azimuth_deg, peak.elevation_deg))

    nearest = max(peaks, key=closeness, default=None)
    return nearest if nearest and closeness(nearest) >= math.cos(math.radians(reach_deg)) else None


def aimed(prepared: Prepared, scan: Scan, keys: Listening, look: Look) -> Look:
    beamformer = choice.beamformer_for(keys, prepared)
    if not isinstance(beamformer, RobustCapon):
        keys.warn_if_set(["look_search_deg"], "unless the beamformer is robust Capon")
        return look
    array = prepared.array
    if not (peak := _peak_within(array, look, scan.peaks, keys.look_search_deg)):
        return look
    presumed = array.steering(look.azimuth_deg, look.elevation_deg)
    mismatch = 1 - tensors.squared(tensors.inner(presumed, steering_of(array, [peak])[0]))
    if mismatch <= _TOLERATED * beamformer.uncertainty:
        return look
    staying = Remedy.to_set("look_search_deg", 0)
    notices.warn(
        "the beam is too narrow to cover the source at "
        f"{prepared.angles.shown(peak.azimuth_deg):.2f} deg from look={keys.look:g}, so it points "
        f"at the source; {staying} keeps it where it was",
        staying,
    )
    return Look(peak.azimuth_deg, peak.elevation_deg)
