"""The points in time and frequency that sources are sought in: a fixed number, however long.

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
from torchbeam.array import aperture
from torchbeam.recordings.wideband.frames import spectra_of
from torchbeam.recordings.wideband.setting import BELOW_NYQUIST, Setting

_FRAME_SECONDS, _CROSSINGS, _COMPLEX_FRAME, LEAST_SAMPLES = 0.032, 8, 128, 64
_SLOTS, _ENTRIES_AT_ONCE, _MOST_ENTRIES = 32, 1 << 20, 1 << 21
_SHARP_RISE, _STEADY_WEIGHT = 4.0, 0.1
_TONE, _TONE_WEIGHT = 30.0, 0.4


@dataclass(frozen=True)
class Cells:
    x: Tensor  # [bins, cells, m], each of length 1, or 0 if silent
    power: Tensor  # [bins, cells]
    onset: Tensor  # [bins, cells]: 1 for a sharp rise, down to a tenth for steady sound
    bins: Tensor  # their numbers in the frame's transform
    hertz: Tensor
    frame: int

    def changed(self, gains: np.ndarray, delays: np.ndarray) -> "Cells":
        """As if each channel were scaled, and moved earlier by so many samples; 0 drops one."""
        turns = torch.outer(self.bins.double(), torch.from_numpy(delays / self.frame))
        factors = (torch.from_numpy(gains) * torch.exp(2j * math.pi * turns)).to(self.x.dtype)
        return replace(self, x=unit((self.x * factors.unsqueeze(1))[..., gains != 0]))


def unit(x: Tensor) -> Tensor:
    return x * tensors.reciprocal(tensors.norm(x)).unsqueeze(-1)


def frame_for(setting: Setting, samples: int) -> int:
    usual = _FRAME_SECONDS * setting.rate if setting.centre_hz is None else _COMPLEX_FRAME
    crossing = aperture(setting.array) / setting.speed * setting.rate
    wanted = min(max(usual, _CROSSINGS * crossing, LEAST_SAMPLES), samples / 4)
    return 2 ** round(math.log2(wanted))


def _searched_bins(setting: Setting, frame: int, band: list[float] | None) -> Tensor:
    """The lowest two hold any DC offset, and the highest are where converters cut off."""
    offsets = (setting.frequencies(frame) - (setting.centre_hz or 0)).abs() / setting.rate
    inside = (offsets >= 2 / frame) & (offsets <= BELOW_NYQUIST)
    if band:
        inside = replace(setting, band_hz=(band[0], band[1])).in_band(frame) & (offsets > 0)
    return inside.nonzero().view(-1)


def gather(
    read: Callable[[int, int], Tensor],
    samples: int,
    setting: Setting,
    band: list[float] | None,
    scale: float,
    progress: Callable[[int], None] = lambda _: None,
) -> Cells:
    """`read` gives [m, n], and `scale` is about the size of a sample."""
    frame, m = frame_for(setting, samples), setting.array.sensors
    hop, bins = frame // 2, _searched_bins(setting, frame, band)
    frames, step = (samples - frame) // hop + 1, max(4, _ENTRIES_AT_ONCE // (m * frame))
    slots = min(_SLOTS, -(-frames // 2))
    edges = np.linspace(0, frames, slots + 1).round().astype(int)
    x = torch.zeros(len(bins), slots, 2, m, dtype=torch.complex64)
    rises, rows = torch.full((len(bins), slots, 2), -1.0), torch.arange(len(bins))
    for first in range(0, frames, step):
        last, early = min(first + step, frames), min(first, 3)
        block = read((first - early) * hop, (last - 1) * hop + frame) / scale
        block = block.to(torch.complex64 if block.is_complex() else torch.float32)
        spectra = spectra_of(block[None], frame, hop)[0, bins]
        power = tensors.norm(spectra).square()
        # Nothing is known before the recording, so its first frames count as steady.
        padded = torch.cat([power[:, :1].expand(-1, 3 - early), power], 1)
        rise = (padded[:, 3:] / torch.maximum(padded[:, 1:-2], padded[:, :-3])).nan_to_num(0, 1e9)
        spectra = spectra[:, early:]
        for slot in np.flatnonzero((edges[:-1] < last) & (edges[1:] > first)).tolist():
            start, stop = max(edges[slot], first) - first, min(edges[slot + 1], last) - first
            if edges[slot] >= first:
                x[:, slot, 0], rises[:, slot, 0], start = (
                    spectra[:, start],
                    rise[:, start],
                    start + 1,
                )
            if start < stop:
                sharpest, at = rise[:, start:stop].max(1)
                better = rows[sharpest > rises[:, slot, 1]]
                x[better, slot, 1] = spectra[better, start + at[better]]
                rises[better, slot, 1] = sharpest[better]
        progress((last - first) * hop)
    x, onset = x.flatten(1, 2), (rises.flatten(1) / _SHARP_RISE).clamp(_STEADY_WEIGHT, 1)
    power = tensors.norm(x).square()
    # A tone fills few cells, and would be outvoted by any other sound.
    steady = power[:, ::2].median(1).values
    beside = (
        torch.nn.functional.pad(steady, (8, 8), value=math.nan).unfold(0, 17, 1).nanmedian(1).values
    )
    is_tone = (steady > _TONE * beside) & (steady > power[:, ::2].mean(1) / 2)
    onset[is_tone] = onset[is_tone].clamp_min(_TONE_WEIGHT)
    loudest = power.sum(1).argsort(descending=True)[: _MOST_ENTRIES // x[0].numel()].sort().values
    bins = bins[loudest]
    hertz = setting.frequencies(frame)[bins]
    return Cells(unit(x[loudest]), power[loudest], onset[loudest], bins, hertz, frame)
