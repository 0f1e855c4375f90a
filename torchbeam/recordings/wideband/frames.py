"""Hann-windowed frames and their overlap-add, a piece at a time."""

import torch
from torch import Tensor
from torch.nn.functional import pad

OVERLAP = 4


def _window(frame: int, like: Tensor) -> Tensor:
    return torch.hann_window(frame, dtype=like.real.dtype, device=like.device)


def spectra_of(x: Tensor, frame: int, hop: int) -> Tensor:
    """[batch, m, samples] -> [batch, bins, frames, m], for the frames that lie within."""
    frames = x.unfold(-1, frame, hop) * _window(frame, x)
    spectra = torch.fft.fft(frames) if x.is_complex() else torch.fft.rfft(frames)
    return spectra.permute(0, 3, 2, 1).contiguous()


class Analysis:
    """The first frame ends one hop into the signal, so that every sample lies in four."""

    def __init__(self, frame: int, held: Tensor | None = None) -> None:
        self.frame, self.hop, self.held = frame, frame // OVERLAP, held

    def push(self, x: Tensor) -> Tensor | None:
        """The spectra of the frames that x [batch, m, samples] completes."""
        x = (
            pad(x, (self.frame - self.hop, 0))
            if self.held is None
            else torch.cat([self.held, x], -1)
        )
        count = (x.shape[-1] - self.frame) // self.hop + 1
        self.held = x[..., max(count, 0) * self.hop :].clone()
        return spectra_of(x, self.frame, self.hop) if count > 0 else None


def overlap_add(y: Tensor, tail: Tensor) -> tuple[Tensor, Tensor]:
    """Spectra [batch, bins, frames] -> a hop of samples for each frame, and the new `tail`."""
    hop = tail.shape[-1] // (OVERLAP - 1)
    frames = torch.fft.ifft(y.mT) if tail.is_complex() else torch.fft.irfft(y.mT, OVERLAP * hop)
    # The squares of four overlapping Hann windows add up to 1.5.
    quarters = (frames * (_window(OVERLAP * hop, frames) / 1.5)).unflatten(-1, (OVERLAP, hop))
    length = frames.shape[1] * hop
    total = pad(tail, (0, length))
    for k in range(OVERLAP):
        total[:, k * hop : k * hop + length] += quarters[:, :, k].flatten(1)
    return total[:, :length], total[:, length:]
