"""Samples in, samples out: frames around a method that works on their bins."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.beamformers.base import Beamformer
from torchbeam.recordings.wideband.frames import Analysis, overlap_add
from torchbeam.recordings.wideband.per_bin import PerBin
from torchbeam.recordings.wideband.quiet import QuietLook
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.recordings.wideband.voice import Voice

_BLOCK_ENTRIES = 1 << 18
Look = tuple[float, float, float | None]  # azimuth, elevation, distance


def block_samples(setting: Setting) -> int:
    """Enough frames for a bound's pilot, and few enough to stay in the cache."""
    m = setting.array.sensors
    return max(_BLOCK_ENTRIES // m, max(m, 4) * setting.frame + setting.frame)


class Listener:
    """Blocks are [batch, m, samples]. The output's sample n is the sound at the origin at n."""

    def __init__(
        self,
        setting: Setting,
        look: Look,
        gains: Tensor,
        former: Beamformer | None,
        is_causal: bool,
        backend: engine.Backend = "auto",
        delays: Tensor | None = None,
        voice: str = "",
        analysis: Analysis | None = None,
    ) -> None:
        steering, shift = setting.steering(*look)
        if delays is not None and delays.any():
            offsets = (setting.frequencies(setting.frame) - (setting.centre_hz or 0)) / setting.rate
            steering = steering * torch.exp(
                -2j * torch.pi * offsets[:, None] * delays.cpu()[:, None]
            )
        self._delays = delays
        steering = steering.to(gains.device) * (gains != 0).unsqueeze(1)
        self.method: QuietLook | PerBin | Voice = (
            Voice(setting, steering, voice == "dry_voice")
            if voice
            else PerBin(setting, steering, former, backend)
            if former
            else QuietLook(setting, steering, is_causal)
        )
        self.gains, self._analysis = gains, analysis or Analysis(setting.frame)
        self._latency = setting.frame - self._analysis.hop
        self._tail = gains.new_zeros(len(gains), self._latency)
        self._early = self._tail[:, :0]  # output that the array has heard before the origin does
        # Counted in output samples: what has come in, what frames have given, and what is out.
        self._taken, self._made, self._given = 0, shift - self._latency, 0

    def learn(self, blocks: Iterable[Tensor]) -> None:
        """The first of two passes."""
        assert isinstance(self.method, QuietLook)
        analysis = copy.copy(self._analysis)
        analysis.held = None
        for block in blocks:
            if (spectra := analysis.push(block * self.gains.unsqueeze(-1))) is not None:
                self.method.absorb(spectra)
        self.method.solve()

    def _advance(self, block: Tensor) -> Tensor:
        made = self._tail[:, :0]
        if (spectra := self._analysis.push(block * self.gains.unsqueeze(-1))) is not None:
            made, self._tail = overlap_add(self.method.output(spectra), self._tail)
        first, self._made = self._made, self._made + made.shape[-1]
        # Before the first frame there is silence, and what has been given stays given.
        made = torch.nn.functional.pad(made, (max(first - self._given, 0), 0))[
            :, max(self._given - first, 0) :
        ]
        self._given += made.shape[-1]
        return made

    def push(self, block: Tensor) -> Tensor:
        """The output that is final, which lags the input by up to a frame."""
        self._taken += block.shape[-1]
        ready = torch.cat([self._early, self._advance(block)], -1)
        surplus = max(self._given - self._taken, 0)
        self._early = ready[:, ready.shape[-1] - surplus :]
        return ready[:, : ready.shape[-1] - surplus]

    def finish(self) -> Tensor:
        """The rest, as if silence followed. The stream can still go on from where it was."""
        missing = self._taken - self._given
        if missing <= 0:
            return self._tail[:, :0]
        ending = copy.copy(self)
        ending._analysis, ending.method = copy.copy(self._analysis), copy.copy(self.method)
        silence = self._taken - self._made + self._analysis.hop
        rest = ending._advance(self.gains.new_zeros(*self.gains.shape, silence))[:, :missing]
        self._given = self._taken
        return rest

    def run(self, blocks: Iterable[Tensor]) -> Iterator[Tensor]:
        yield from map(self.push, blocks)
        yield self.finish()

    def saved(self) -> dict[str, Any]:
        return {
            "gains": self.gains,
            "delays": self._delays,
            "held": self._analysis.held,
            "tail": self._tail,
            "early": self._early,
            "counts": [self._taken, self._made, self._given],
            "method": self.method.state,
        }

    def resume(self, saved: dict[str, Any]) -> None:
        counts = saved["method"]["counts"].cpu()  # They are read at every step.
        saved = tensors.moved(saved, self.gains.device)
        self._analysis.held, self._tail, self._early = saved["held"], saved["tail"], saved["early"]
        self._taken, self._made, self._given = saved["counts"]
        self.method.state = saved["method"] | {"counts": counts}
