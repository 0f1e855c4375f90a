"""Listening to a whole wideband capture, and what can be said of the beam afterwards."""

import torch

from torchbeam.angles import Angles
from torchbeam.array import direction
from torchbeam.formats.writing import Output
from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Beamformed, Peak, Scan, Verdict
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.processing import process_into
from torchbeam.recordings.wideband.beam import WidebandBeam
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy, setting
from torchbeam.wideband.model import Look
from torchbeam.wideband.voice import Voice

_NEAR_DEG = 20.0  # within a small array's beam at the frequencies of speech
_LEAST_KEPT = 0.01  # of the energy; WPE leaves far more of any speech


def _verdict(scan: Scan, look: Look, angles: Angles) -> Verdict:
    def apart_deg(peak: Peak) -> float:
        # Small arrays tell elevation badly, so it counts only as it brings azimuths together.
        elevation_deg = max(abs(peak.elevation_deg), abs(look.elevation_deg))
        first, second = direction(
            [peak.azimuth_deg, angles.folded(look.azimuth_deg)], elevation_deg
        )
        return float((first @ second).clamp(-1, 1).acos().rad2deg())

    nearest = min([*scan.peaks, *scan.unlisted], key=apart_deg, default=None)
    if nearest and apart_deg(nearest) < _NEAR_DEG:
        return "unknown"
    return scan.warn_of_no_source(look.azimuth_deg, nearest, angles)


def _warn_if_erased(method: object) -> None:
    if isinstance(method, Voice) and method.kept_share < _LEAST_KEPT:
        usual = Remedy.to_set("method", "two_pass")
        notices.warn(
            f"{setting('method', 'dry_voice')} has taken away {1 - method.kept_share:.1%} of the "
            f"sound, as it does with a steady tone; for anything but speech use {usual}",
            usual,
        )


def listen(
    prepared: Prepared,
    scan: Scan,
    keys: Listening,
    look: Look,
    output: Output,
    device: torch.device,
) -> Beamformed:
    course = (
        tracks.course_from(look, scan.tracks, prepared.angles)
        if keys.follow and scan.tracks
        else None
    )
    beam = WidebandBeam(prepared, keys, look, device, course)
    process_into(output, prepared, beam)
    verdict = _verdict(scan, look, prepared.angles)
    method = beam.method
    _warn_if_erased(method)
    return Beamformed(
        beam.title, look, beam.weights(), method.update_rate, str(device), method.backend, verdict
    )
