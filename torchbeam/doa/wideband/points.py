"""The time-frequency points that sources are sought in: a fixed number, however long the recording.

Time is cut into slots. In each bin a slot gives its first frame, which samples steady sound, and
the frame that rises most sharply, since the start of a sound reaches the array before its echoes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.wideband.model import BELOW_NYQUIST, WidebandModel
from torchbeam.wideband.stft import stft

_FRAME_SECONDS = 0.032  # short, so that an onset's frame holds few echoes
_COMPLEX_FRAME_SAMPLES = 128
_CROSSINGS_A_FRAME = 8  # so that a delay across the array is a turn of phase
LEAST_SAMPLES = 64  # of a frame, and so of a recording
_SLOTS = 32
_ENTRIES_AT_ONCE = 1 << 20  # of the STFT: 8 MB
_MOST_ENTRIES = 1 << 21  # of the points that are kept; beyond it the quietest bins go
# A rise is against the frames two and three hops before, since the one before overlaps.
_LOOK_BACK = 3
_SHARP_RISE = 4.0  # in power: a point that rises so much has a full vote
_STEADY_WEIGHT = 0.1  # the vote of one that does not rise
# A bin holds a tone if it is this much above so many bins on either side, and then has this vote.
_TONE_RATIO = 30.0
_TONE_NEIGHBOURS = 8
_TONE_WEIGHT = 0.4


@dataclass(frozen=True)
class Points:
    x: Tensor  # [bins, points, m], each of length 1, or 0 if silent
    power: Tensor  # [bins, points]
    onset_weight: Tensor  # [bins, points]: 1 for a sharp rise, down to a tenth for steady sound
    bins: Tensor  # their numbers in the frame's transform
    hertz: Tensor
    frame: int

    def corrected(self, gains: np.ndarray, delays: np.ndarray) -> "Points":
        """As if each channel were scaled, and moved earlier by so many samples; 0 drops one."""
        turns = torch.outer(self.bins.double(), torch.from_numpy(delays / self.frame))
        factors = (torch.from_numpy(gains) * torch.exp(2j * math.pi * turns)).to(self.x.dtype)
        return replace(self, x=unit_length((self.x * factors.unsqueeze(1))[..., gains != 0]))


def unit_length(x: Tensor) -> Tensor:
    return x * tensors.reciprocal(tensors.norm(x)).unsqueeze(-1)


def frame_for(model: WidebandModel, samples: int, crossings: int = _CROSSINGS_A_FRAME) -> int:
    """A power of two, of which the recording holds about four at least."""
    usual = _COMPLEX_FRAME_SAMPLES if model.centre_hz else _FRAME_SECONDS * model.sample_rate
    wanted = max(usual, crossings * model.crossing_samples, LEAST_SAMPLES)
    return 2 ** round(math.log2(min(wanted, samples / 4)))


def _searched_bins(model: WidebandModel, frame: int, band_hz: list[float] | None) -> Tensor:
    """The lowest two hold any DC offset, and the highest are where converters cut off."""
    offsets = model.offsets_hz(frame).abs() / model.sample_rate
    if band_hz:
        is_searched = replace(model, band_hz=(band_hz[0], band_hz[1])).in_band(frame) & (
            offsets > 0
        )
    else:
        is_searched = (offsets >= 2 / frame) & (offsets <= BELOW_NYQUIST)
    return is_searched.nonzero().view(-1)


def _rises(spectra: Tensor, earlier: int) -> Tensor:
    """Of each frame after the first `earlier`: its power over that shortly before it."""
    power = tensors.norm(spectra).square()
    # Nothing is known before the recording, so its first frames count as steady.
    padded = torch.cat([power[:, :1].expand(-1, _LOOK_BACK - earlier), power], 1)
    before = torch.maximum(padded[:, 1 : 1 - _LOOK_BACK], padded[:, :-_LOOK_BACK])
    return (padded[:, _LOOK_BACK:] / before).nan_to_num(0, 1e9)


class _Slots:
    """Keeps each slot's first frame and its sharpest other one, as the frames go by."""

    def __init__(self, bins: int, frames: int, sensors: int) -> None:
        count = min(_SLOTS, -(-frames // 2))
        self._edges = np.linspace(0, frames, count + 1).round().astype(int)
        self.x = torch.zeros(bins, count, 2, sensors, dtype=torch.complex64)
        self.rises = torch.full((bins, count, 2), -1.0)

    def offer(self, spectra: Tensor, rises: Tensor, first_frame: int) -> None:
        edges = self._edges - first_frame
        frames = spectra.shape[1]
        for slot in np.flatnonzero((edges[:-1] < frames) & (edges[1:] > 0)).tolist():
            start = max(edges[slot], 0)
            stop = min(edges[slot + 1], frames)
            if edges[slot] >= 0:
                self.x[:, slot, 0] = spectra[:, start]
                self.rises[:, slot, 0] = rises[:, start]
                start += 1
            if start < stop:
                sharpest, at = rises[:, start:stop].max(1)
                bins = (sharpest > self.rises[:, slot, 1]).nonzero().view(-1)
                self.x[bins, slot, 1] = spectra[bins, start + at[bins]]
                self.rises[bins, slot, 1] = sharpest[bins]


def _holds_tone(steady_power: Tensor) -> Tensor:
    """[bins, slots] -> [bins]."""
    usual = steady_power.median(1).values
    padded = torch.nn.functional.pad(usual, (_TONE_NEIGHBOURS, _TONE_NEIGHBOURS), value=math.nan)
    beside = padded.unfold(0, 2 * _TONE_NEIGHBOURS + 1, 1).nanmedian(1).values
    is_lasting = usual > steady_power.mean(1) / 2
    return (usual > _TONE_RATIO * beside) & is_lasting


def pick_points(
    read: Callable[[int, int], Tensor],
    samples: int,
    model: WidebandModel,
    band_hz: list[float] | None,
    scale: float,
    progress: Callable[[int], None] = lambda samples: None,
) -> Points:
    """`read` gives [m, n], and `scale` is about the size of a sample."""
    m = model.array.sensors
    frame = frame_for(model, samples)
    hop = frame // 2
    frames = (samples - frame) // hop + 1
    bins = _searched_bins(model, frame, band_hz)
    slots = _Slots(len(bins), frames, m)
    frames_at_once = max(4, _ENTRIES_AT_ONCE // (m * frame))
    for first in range(0, frames, frames_at_once):
        last = min(first + frames_at_once, frames)
        earlier = min(first, _LOOK_BACK)
        block = read((first - earlier) * hop, (last - 1) * hop + frame) / scale
        block = block.to(torch.complex64 if block.is_complex() else torch.float32)
        spectra = stft(block[None], frame, hop)[0, bins]
        slots.offer(spectra[:, earlier:], _rises(spectra, earlier), first)
        progress((last - first) * hop)

    x = slots.x.flatten(1, 2)
    power = tensors.norm(x).square()
    weight = (slots.rises.flatten(1) / _SHARP_RISE).clamp(_STEADY_WEIGHT, 1)
    # A tone fills few points, and would be outvoted by any other sound.
    is_tone = _holds_tone(power[:, ::2])
    weight[is_tone] = weight[is_tone].clamp_min(_TONE_WEIGHT)
    loudest = power.sum(1).argsort(descending=True)[: _MOST_ENTRIES // x[0].numel()].sort().values
    bins = bins[loudest]
    hertz = model.frequencies(frame)[bins]
    return Points(unit_length(x[loudest]), power[loudest], weight[loudest], bins, hertz, frame)
