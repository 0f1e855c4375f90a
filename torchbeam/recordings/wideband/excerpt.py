"""What is kept of one channel, however long, to show it and to play it."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.recordings.wideband.frames import spectra_of
from torchbeam.recordings.wideband.setting import Setting

_COLUMNS, _FRAMES_A_COLUMN, _SECONDS, _MOST_SAMPLES = 600, 8, 30, 1 << 21


def excerpt(
    read: Callable[[int, int], Tensor], samples: int, setting: Setting
) -> tuple[np.ndarray, np.ndarray]:
    """Its opening, and its power as [frequencies, columns], the lowest frequency first."""
    opening = read(0, min(samples, int(_SECONDS * setting.rate) + 1, _MOST_SAMPLES))
    frame = min(setting.frame // 2, samples // 2 * 2)
    hop = max(frame // 4, 1)
    columns = min(_COLUMNS, (samples - frame) // hop + 1)
    length = frame + hop * (min(_FRAMES_A_COLUMN, ((samples - frame) // hop + 1) // columns) - 1)
    pieces = [
        opening[start : start + length]
        if start + length <= len(opening)
        else read(start, start + length)
        for start in np.linspace(0, samples - length, columns).astype(int).tolist()
    ]
    power = tensors.squared(spectra_of(torch.stack(pieces)[None], frame, hop)[0]).double().mean(1)
    return opening.numpy().copy(), power[setting.frequencies(frame).argsort()].numpy()
