"""What is kept of one channel, however long, to show it and to play it."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.recordings.wideband.frames import Analysis
from torchbeam.recordings.wideband.setting import Setting

_COLUMNS, _SECONDS, _MOST_SAMPLES = 600, 30, 1 << 21


class Excerpt:
    def __init__(self, setting: Setting, samples: int) -> None:
        self._analysis, self.peak = Analysis(setting.frame // 2), 0.0
        self._frames, self._done = max(samples // self._analysis.hop, 1), 0
        self.frequencies = setting.frequencies(self._analysis.frame)
        self._sums = torch.zeros(
            len(self.frequencies), min(_COLUMNS, self._frames), dtype=torch.float64
        )
        self._counts = torch.zeros_like(self._sums[0])
        self._opening: list[Tensor] = []
        self._room = min(int(_SECONDS * setting.rate), _MOST_SAMPLES)

    def add(self, x: Tensor) -> None:
        if not len(x):
            return
        self.peak = max(self.peak, float(x.abs().max()))
        if self._room > 0:
            self._opening.append(x[: self._room].clone())
            self._room -= len(x)
        if (spectra := self._analysis.push(x[None, None])) is not None:
            power = tensors.squared(spectra[0, ..., 0]).double()
            columns = (
                (self._done + torch.arange(power.shape[1])) * len(self._counts) // self._frames
            )
            self._sums.index_add_(1, columns, power)
            self._counts.index_add_(0, columns, torch.ones_like(power[0]))
            self._done += power.shape[1]

    @property
    def opening(self) -> Tensor:
        return torch.cat(self._opening)

    @property
    def spectrogram(self) -> Tensor:
        """Power, [bins, columns]."""
        return self._sums / self._counts
