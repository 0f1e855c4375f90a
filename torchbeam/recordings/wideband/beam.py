"""A wideband method on blocks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchbeam.array import about_its_centre, is_origin_outside
from torchbeam.recordings import choice
from torchbeam.recordings.block_sources import BlockSource
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.processing import Beam
from torchbeam.recordings.wideband.modelling import check_distance
from torchbeam.settings import checks, notices
from torchbeam.wideband import voice
from torchbeam.wideband.model import Look, WidebandModel
from torchbeam.wideband.per_bin import PerBin
from torchbeam.wideband.quiet_look import QuietLook
from torchbeam.wideband.stft_beamformer import Method, StftBeamformer, block_samples
from torchbeam.wideband.turning import Course, TurnedStft

VOICES = ("voice", "dry_voice")
_TITLES = {
    "two_pass": "Quiet-look, two passes",
    "causal": "Quiet-look, causal",
    "voice": "Voice",
    "dry_voice": "Dry voice",
}


def method_of(keys: Listening, is_live: bool = False) -> str:
    if keys.method != "auto":
        return keys.method
    if keys.beamformer is not None:
        return "per_bin"
    return "causal" if is_live else "two_pass"


def model_for(method: str, model: WidebandModel) -> WidebandModel:
    return replace(model, frame_factor=voice.FRAME_FACTOR) if method in VOICES else model


class WidebandBeam(Beam):
    """With two passes, making it reads the recording once, to learn."""

    def __init__(
        self,
        source: BlockSource,
        keys: Listening,
        look: Look,
        device: torch.device,
        course: Course | None = None,
        range_m: float | None = None,
    ) -> None:
        """`range_m` is from the array's centre, and gives way to a distance in the `look`."""
        capture = source.capture
        name = method_of(keys, is_live=not isinstance(source, Prepared))
        model = model_for(name, source.wideband)
        check_distance(model, look)
        self.look = look
        self.name = name
        self.course = course
        if look.distance_m is None and (range_m or is_origin_outside(model.array)):
            model = replace(model, array=about_its_centre(model.array))
            look = look._replace(distance_m=range_m)
        steering, self.lead_samples = model.steering(look)
        self.gain_at_origin = 1 / float(steering[0].abs().mean())  # over that at the sensors
        precision = capture.recording.precision if keys.dtype == "auto" else np.dtype(keys.dtype)
        self.dtype = np.finfo(precision).dtype if capture.is_sound else precision
        self.block_length = (
            voice.block_samples(model, capture.snapshots)
            if name in VOICES
            else block_samples(model)
        )

        method_for: Callable[[Tensor], Method]
        if name == "per_bin":
            beamformer = choice.beamformer_for(keys, source)
            method_for = partial(PerBin, model, beamformer=beamformer, backend=keys.backend)
            self.title = f"{beamformer.title} in each bin"
        elif name in VOICES:
            method_for = partial(voice.Voice, model, is_dry=name == "dry_voice")
            self.title = _TITLES[name]
        else:
            method_for = partial(QuietLook, model, is_causal=name == "causal")
            self.title = _TITLES[name]
        if range_m and self.look.distance_m is None:
            self.title += f", focused at {range_m:.2g} m"

        gains = torch.ones(
            1, source.array.sensors, dtype=getattr(torch, self.dtype.name), device=device
        )
        stft = TurnedStft(model, look, course) if course else None
        with checks.within("beamformer: "):
            self._beamformer = StftBeamformer(model, look, method_for, gains, stft=stft)
        if name == "two_pass":
            self._beamformer.learn(map(self._batch, source.blocks("Learning", self.block_length)))

    @property
    def method(self) -> Method:
        return self._beamformer.method

    def _batch(self, block: Tensor) -> Tensor:
        return block.to(self._beamformer.gains)[None]

    def push(self, block: Tensor) -> Tensor:
        with checks.within("beamformer: "), notices.unsaid():  # Or each bin would give its doubts.
            return self._beamformer.push(self._batch(block))[0]

    def finish(self) -> Tensor:
        with checks.within("beamformer: "), notices.unsaid():
            return self._beamformer.finish()[0]

    def weights(self) -> np.ndarray:
        return self.method.weights[0].cpu().numpy()
