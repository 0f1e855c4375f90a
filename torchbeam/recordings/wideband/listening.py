"""Listening to a whole wideband capture, and what can be said of the beam afterwards."""

import torch

from torchbeam.formats.writing import Output
from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Beamformed, Scan
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.processing import process_into
from torchbeam.recordings.wideband.beam import WidebandBeam
from torchbeam.recordings.wideband.verdict import judge, peak_pointed_at
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy, setting
from torchbeam.wideband.model import Look
from torchbeam.wideband.voice import Voice

_LEAST_KEPT = 0.01  # of the energy; WPE leaves far more of any speech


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
        tracks.course_from(look, scan.tracks, prepared) if keys.follow and scan.tracks else None
    )
    peak, is_meant = peak_pointed_at(scan, look, prepared.angles)
    range_m = peak.range_m if peak and is_meant else None
    beam = WidebandBeam(prepared, keys, look, device, course, range_m)
    process_into(output, prepared, beam)
    if peak and is_meant:
        verdict = judge(prepared, scan, peak, beam, output.written())
    else:
        verdict = scan.warn_of_no_source(look.azimuth_deg, peak, prepared.angles)
    method = beam.method
    _warn_if_erased(method)
    return Beamformed(
        beam.title, look, beam.weights(), method.update_rate, str(device), method.backend, verdict
    )
