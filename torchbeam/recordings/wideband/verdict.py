"""Whether the source that was pointed at has come through a wideband beam."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import direction
from torchbeam.doa.wideband.points import frame_for, unit_length
from torchbeam.doa.wideband.ranging import leads_m
from torchbeam.formats.writing import stretch_of
from torchbeam.recordings.findings import Peak, Scan, Verdict
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband.beam import WidebandBeam
from torchbeam.settings import notices
from torchbeam.settings.messages import key, setting
from torchbeam.wideband.model import Look
from torchbeam.wideband.stft import stft

_NEAR_DEG = 20.0  # within a small array's beam at the frequencies of speech
_EXCERPTS = 8
_FRAMES_AN_EXCERPT = 32  # a second of speech
_MOST_ENTRIES = 1 << 21  # of all the excerpts' samples
# A point is the source's own if it matches so well, and so much better than any other source, in a
# bin where the array is large enough to tell (kr).
_OWN_MATCH = 0.7
_AHEAD = 0.1
_LEAST_SIZE = 0.5
_LEAST_POINTS = 30
_CANCELLED_DB = -6.0
# These two take out rivals and reverberation, which on few microphones match the source as well.
_CANCELLED_DB_OF_VOICES = {"voice": -10.0, "dry_voice": -16.0}


def peak_pointed_at(scan: Scan, look: Look, angles: Angles) -> tuple[Peak | None, bool]:
    """The nearest, and whether it is near enough to be meant."""

    def apart_deg(peak: Peak) -> float:
        # Small arrays tell elevation badly, so it counts only as it brings azimuths together.
        elevation_deg = max(abs(peak.elevation_deg), abs(look.elevation_deg))
        first, second = direction(
            [peak.azimuth_deg, angles.folded(look.azimuth_deg)], elevation_deg
        )
        return float((first @ second).clamp(-1, 1).acos().rad2deg())

    for peaks in (scan.peaks, scan.unlisted):
        if near := [peak for peak in peaks if apart_deg(peak) < _NEAR_DEG]:
            return min(near, key=lambda peak: (peak.is_echo, apart_deg(peak))), True
    return min([*scan.peaks, *scan.unlisted], key=apart_deg, default=None), False


class _Excerpts(NamedTuple):
    x: Tensor  # the input's spectra, [bins, frames, m]
    y: Tensor  # the output's at the same times, [bins, frames]
    middles: np.ndarray  # of the frames, in samples


def _excerpts(prepared: Prepared, output: np.ndarray, lead: int, frame: int) -> _Excerpts | None:
    first = max(-lead, 0)
    available = len(output) - abs(lead)
    affordable = _MOST_ENTRIES // (_EXCERPTS * prepared.array.sensors)
    length = min(_FRAMES_AN_EXCERPT * frame, max(affordable, frame), available)
    if length < frame:
        return None
    hop = frame // 2
    inputs = []
    outputs = []
    count = min(_EXCERPTS, available // length)
    starts = np.linspace(first, first + available - length, count).astype(int)
    for start in starts.tolist():
        y = torch.tensor(stretch_of(output, start + lead, start + lead + length))
        inputs.append(stft(prepared.read(start, start + length)[None], frame, hop)[0])
        outputs.append(stft(y[None, None], frame, hop)[0, ..., 0])
    return _Excerpts(
        torch.cat(inputs, 1).to(torch.complex128),
        torch.cat(outputs, 1).to(torch.complex128),
        np.add.outer(starts, hop * np.arange(1, inputs[0].shape[1] + 1)).ravel(),
    )


def _gain_db(
    prepared: Prepared, peaks: list[Peak], beam: WidebandBeam, output: np.ndarray
) -> float | None:
    """Of the first peak's sound: the output against its own delay-and-sum beam, where it leads."""
    model = prepared.wideband
    frame = frame_for(model, len(output))
    if not (excerpts := _excerpts(prepared, output, beam.lead_samples, frame)):
        return None
    x, y, middles = excerpts
    axes = prepared.axes
    wavenumbers = 2 * np.pi * model.frequencies(frame) / model.speed
    shapes = unit_length(x)

    def match(u: np.ndarray, range_m: float | None) -> Tensor:
        """For one direction [1, d], or one for each frame."""
        leads = torch.from_numpy(leads_m(axes, u, np.array([1 / range_m if range_m else 0.0])))
        waves = unit_length(torch.exp(1j * wavenumbers[:, None, None] * leads))
        return tensors.squared((shapes * waves.conj()).sum(-1))

    def match_of(peak: Peak) -> Tensor:
        return match(axes.direction(peak.azimuth_deg, peak.elevation_deg)[None], peak.range_m)

    if beam.course:
        own = match(direction(*beam.course.at(middles)).numpy() @ axes.basis.T, peaks[0].range_m)
    else:
        own = match_of(peaks[0])
    is_own = (own > _OWN_MATCH) & (wavenumbers * axes.radii[0] > _LEAST_SIZE)[:, None]
    for other in peaks[1:]:
        is_own &= own > match_of(other) + _AHEAD
    if is_own.sum() < _LEAST_POINTS:
        return None
    there = (is_own * own * tensors.squared(x).mean(-1)).sum(1)
    heard = (is_own * tensors.squared(y)).sum(1) / beam.gain_at_origin**2
    # The median bin, weighed by amplitude: by power the lowest would decide, which any beam passes.
    gains, order = (heard * tensors.reciprocal(there)).sort()
    weights = there[order].sqrt().cumsum(0)
    return float(10 * gains[(weights < weights[-1] / 2).sum()].clamp_min(1e-10).log10())


def judge(
    prepared: Prepared, scan: Scan, peak: Peak, beam: WidebandBeam, output: np.ndarray
) -> Verdict:
    """`peak` is the one that the beam was pointed at."""
    angles = prepared.angles
    is_left_behind = scan.tracks and not beam.course  # A track's peak is only where it starts.
    if is_left_behind or peak not in scan.peaks:
        return "unknown"
    others = [other for other in [*scan.peaks, *scan.unlisted] if other is not peak]
    gain_db = _gain_db(prepared, [peak, *(p for p in others if not p.is_echo)], beam, output)
    if gain_db is None:
        return "unknown"
    if gain_db > _CANCELLED_DB_OF_VOICES.get(beam.name, _CANCELLED_DB):
        return "kept"
    aim = (
        key("look") if scan.elevations_deg is None else f"{key('look')} and {key('look_elevation')}"
    )
    advice = f"set {aim} to that place"
    if beam.name != "two_pass":
        advice += f", or use {setting('method', 'two_pass')}"
    notices.warn(
        f"the source at {scan.place(peak, angles)} comes out {-gain_db:.0f} dB down. If it is the "
        f"one that you want, {advice}; else check the positions, and {key('look_distance')} if it "
        "is near"
    )
    return "cancelled"
