"""The short-time Fourier transform (STFT) with Hann windows, and its inverse by overlap-add.

See Allen and Rabiner, Proc. IEEE 65(11), 1977. Both work a piece at a time.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

OVERLAP = 4  # frames in which each sample lies
_SQUARED_WINDOWS = 1.5  # what the squares of so many overlapping Hann windows add up to


def _window(frame: int, like: Tensor) -> Tensor:
    return torch.hann_window(frame, dtype=like.real.dtype, device=like.device)


def stft(x: Tensor, frame: int, hop: int) -> Tensor:
    """[batch, m, samples] -> [batch, bins, frames, m], for the frames that lie within."""
    frames = x.unfold(-1, frame, hop) * _window(frame, x)
    spectra = torch.fft.fft(frames) if x.is_complex() else torch.fft.rfft(frames)
    return spectra.permute(0, 3, 2, 1).contiguous()


def white_noise_gain(frame: int) -> float:
    """The power in each bin, for white samples of power 1."""
    return _SQUARED_WINDOWS / OVERLAP * frame


class StreamingStft:
    """The first frame ends one hop into the signal, so that every sample lies in four."""

    def __init__(self, frame: int) -> None:
        self.frame = frame
        self.hop = frame // OVERLAP
        self.held: Tensor | None = None  # the samples that later frames still need

    def push(self, x: Tensor) -> Tensor | None:
        """The spectra of the frames that x [batch, m, samples] completes."""
        if self.held is None:
            x = pad(x, (self.frame - self.hop, 0))
        else:
            x = torch.cat([self.held, x], -1)
        count = (x.shape[-1] - self.frame) // self.hop + 1
        self.held = x[..., max(count, 0) * self.hop :].clone()
        return stft(x, self.frame, self.hop) if count > 0 else None


def overlap_add(spectra: Tensor, tail: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse STFT: [batch, bins, frames] -> a hop of samples for each frame, and a new tail.

    `tail` [batch, 3 hops] is what earlier frames add to these samples.
    """
    hop = tail.shape[-1] // (OVERLAP - 1)
    frame = OVERLAP * hop
    frames = torch.fft.ifft(spectra.mT) if tail.is_complex() else torch.fft.irfft(spectra.mT, frame)
    windowed = frames * (_window(frame, frames) / _SQUARED_WINDOWS)
    quarters = windowed.unflatten(-1, (OVERLAP, hop))
    length = frames.shape[1] * hop
    total = pad(tail, (0, length))
    for k in range(OVERLAP):
        total[:, k * hop : k * hop + length] += quarters[:, :, k].flatten(1)
    return total[:, :length], total[:, length:]
