"""Samples in, samples out: an STFT, a method that combines the sensors in each bin, and back."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchbeam import tensors
from torchbeam.wideband.model import Look, WidebandModel
from torchbeam.wideband.per_bin import PerBin
from torchbeam.wideband.quiet_look import QuietLook
from torchbeam.wideband.stft import StreamingStft, overlap_add
from torchbeam.wideband.voice import Voice

Method = QuietLook | PerBin | Voice
_BLOCK_ENTRIES = 1 << 18  # samples of all sensors: their spectra still fit the cache


def block_samples(model: WidebandModel) -> int:
    """With at least 4m frames, which a bound may want as its pilot."""
    m = model.array.sensors
    return max(_BLOCK_ENTRIES // m, (max(m, 4) + 1) * model.frame)


class StftBeamformer:
    """Blocks are [batch, m, samples]. The output's sample n is the sound at the origin at n."""

    def __init__(
        self,
        model: WidebandModel,
        look: Look,
        method_for: Callable[[Tensor], Method],
        gains: Tensor,
        delays: Tensor | None = None,
        stft: StreamingStft | None = None,
    ) -> None:
        """`method_for` gets the steering, [batch, bins, m].

        `gains` [batch, m] scale the channels, and 0 drops one. The steering allows for their
        `delays`, which are in samples.
        """
        steering, whole_lead = model.steering(look)
        if delays is not None and delays.any():
            cycles_a_sample = model.offsets_hz(model.frame) / model.sample_rate
            late = cycles_a_sample[:, None] * delays.cpu()[:, None]
            steering = steering * torch.exp(-2j * torch.pi * late)
        self.method = method_for(steering.to(gains.device) * (gains != 0).unsqueeze(1))
        self.gains = gains
        self._delays = delays
        self._stft = stft or StreamingStft(model.frame)
        latency = model.frame - self._stft.hop
        self._tail = gains.new_zeros(len(gains), latency)
        self._early = self._tail[:, :0]  # output that the array has heard before the origin does
        # In samples of the output: what has come in, what the frames have given, and what is out.
        self._taken = 0
        self._made = whole_lead - latency
        self._given = 0

    def learn(self, blocks: Iterable[Tensor]) -> None:
        """The first of two passes."""
        assert isinstance(self.method, QuietLook)
        stft = copy.copy(self._stft)
        for block in blocks:
            if (spectra := stft.push(block * self.gains.unsqueeze(-1))) is not None:
                self.method.absorb(spectra)
        self.method.solve()

    def _advance(self, block: Tensor) -> Tensor:
        made = self._tail[:, :0]
        if (spectra := self._stft.push(block * self.gains.unsqueeze(-1))) is not None:
            made, self._tail = overlap_add(self.method.output(spectra), self._tail)
        gap = self._made - self._given
        self._made += made.shape[-1]
        # Before the first frame there is silence, and what has been given stays given.
        new = pad(made, (gap, 0)) if gap >= 0 else made[:, -gap:]
        self._given += new.shape[-1]
        return new

    def push(self, block: Tensor) -> Tensor:
        """The output that is final, which lags the input by up to a frame."""
        self._taken += block.shape[-1]
        ready = torch.cat([self._early, self._advance(block)], -1)
        due = ready.shape[-1] - max(self._given - self._taken, 0)
        self._early = ready[:, due:]
        return ready[:, :due]

    def finish(self) -> Tensor:
        """The rest, as if silence followed. The stream can still go on from where it was."""
        missing = self._taken - self._given
        if missing <= 0:
            return self._tail[:, :0]
        ending = copy.copy(self)
        ending._stft = copy.copy(self._stft)
        ending.method = copy.copy(self.method)
        silence = self.gains.new_zeros(*self.gains.shape, self._taken - self._made + self._stft.hop)
        self._given = self._taken
        return ending._advance(silence)[:, :missing]

    def saved(self) -> dict[str, Any]:
        return {
            "gains": self.gains,
            "delays": self._delays,
            "held": self._stft.held,
            "tail": self._tail,
            "early": self._early,
            "counts": [self._taken, self._made, self._given],
            "method": self.method.state,
        }

    def resume(self, saved: dict[str, Any]) -> None:
        counts = saved["method"]["counts"].cpu()  # They are read at every step.
        saved = tensors.moved(saved, self.gains.device)
        self._stft.held = saved["held"]
        self._tail = saved["tail"]
        self._early = saved["early"]
        self._taken, self._made, self._given = saved["counts"]
        self.method.state = saved["method"] | {"counts": counts}
