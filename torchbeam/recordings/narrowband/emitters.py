"""`by_frequency=true`, and the warning that a band calls for it."""

import math
from dataclasses import replace

import numpy as np

from torchbeam.doa import emitters
from torchbeam.recordings.findings import Scan, peak_at
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.prepared import Prepared
from torchbeam.settings import notices

_MOST_BINS = 4096
_AT_DC_BINS = 0.25  # how near to the receiver's 0 Hz a constant's centre comes out
# A plain scan takes only a glance, and none on an array with sensors to spare.
_GLANCE_BINS = 128
_GLANCE_SNAPSHOTS = 1 << 16
_GLANCE_SENSORS = 16


def locate(prepared: Prepared, capon: Scan) -> Scan:
    """Capon's scan, with the emitters in place of its peaks."""
    capture = prepared.capture
    m = prepared.array.sensors
    if not (bins := emitters.bins_for(prepared.survey.snapshots or 0, m, _MOST_BINS)):
        needed = emitters.least_snapshots(m)
        raise ValueError(f"by_frequency needs {needed} snapshots or more; give a longer recording")
    axes = prepared.axes
    found, arrivals = emitters.find_emitters(axes, prepared.blocks("Finding emitters"), bins)
    bin_hz = (capture.sample_rate or 1) / bins
    carrier_hz = capture.carrier_hz() if capture.sample_rate else None

    def at_own_wavelength(u: np.ndarray, offset_hz: float) -> np.ndarray:
        """Off the carrier the array is another number of wavelengths across."""
        return u / (1 + offset_hz / carrier_hz) if carrier_hz else u

    peaks = []
    for emitter in found:
        offset_bins = emitter.centre_bin - bins // 2
        u = at_own_wavelength(emitter.u, offset_bins * bin_hz)
        peak = peak_at(u, 10 * math.log10(emitter.power), axes, prepared.angles)
        is_at_dc = abs(offset_bins - capture.dc_at * bins) < _AT_DC_BINS
        is_constant = bool(is_at_dc and emitter.width_bins <= 2 * emitters.TONE_BINS)
        band_hz = float(offset_bins * bin_hz), float(emitter.width_bins * bin_hz)
        peaks.append(replace(peak, is_constant=is_constant, band_hz=band_hz))

    offsets_hz = (arrivals.found_in - bins // 2) * bin_hz
    directions = map(at_own_wavelength, arrivals.u, offsets_hz)
    azimuths_deg = [prepared.angles.folded(axes.angles_deg(u)[0]) for u in directions]
    points = np.array([offsets_hz, azimuths_deg, 10 * np.log10(arrivals.power)])
    return replace(capon, peaks=peaks, arrivals=points)


def warn_if_crowded(prepared: Prepared, keys: Locating) -> None:
    m = prepared.array.sensors
    length = min(prepared.survey.snapshots or 0, _GLANCE_SNAPSHOTS)
    if m > _GLANCE_SENSORS or not (bins := emitters.bins_for(length, m, _GLANCE_BINS)):
        return
    axes = prepared.axes
    # What one wave leads throughout takes up one sensor's worth, however few its pieces.
    found = emitters.find_emitters(axes, [prepared.read(0, length)], bins, least_lines=2)[0]
    if (count := emitters.count_directions(axes, found)) >= m:
        listing = keys.instead("by_frequency")
        notices.warn(
            f"the band holds at least {count} emitters, too many for {m} sensors at once, so the "
            f"peaks may be false; {listing} lists them",
            listing,
        )
