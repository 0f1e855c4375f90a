"""What is kept of one channel, however long, to show it and to play it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.wideband.model import WidebandModel
from torchbeam.wideband.stft import stft

_COLUMNS = 600  # of a spectrogram: about its width in pixels
_FRAMES_A_COLUMN = 8  # that are averaged, at most
_PLAYED_SECONDS = 30
_MOST_PLAYED_SAMPLES = 1 << 21  # which bounds an event file at any sample rate


class Excerpt(NamedTuple):
    opening: np.ndarray
    spectrogram: np.ndarray  # the power, [frequencies, columns], the lowest frequency first


def excerpt(read: Callable[[int, int], Tensor], samples: int, model: WidebandModel) -> Excerpt:
    played = min(samples, int(_PLAYED_SECONDS * model.sample_rate) + 1, _MOST_PLAYED_SAMPLES)
    opening = read(0, played)
    frame = min(model.frame // 2, samples // 2 * 2)
    hop = max(frame // 4, 1)
    frames = (samples - frame) // hop + 1
    columns = min(_COLUMNS, frames)
    length = frame + hop * (min(_FRAMES_A_COLUMN, frames // columns) - 1)
    pieces = [
        opening[start : start + length] if start + length <= played else read(start, start + length)
        for start in np.linspace(0, samples - length, columns).astype(int).tolist()
    ]
    power = tensors.squared(stft(torch.stack(pieces)[None], frame, hop)[0]).double().mean(1)
    return Excerpt(opening.numpy().copy(), power[model.frequencies(frame).argsort()].numpy())
