"""Dereverberation by weighted prediction error (WPE).

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, IEEE Trans. Audio Speech Lang. Process. 18(7),
2010. In each bin, what earlier frames predict of a frame is its reverberation:

    d = x − x̄G,    G = (Σ x̄ᴴx̄/λ)⁻¹ Σ x̄ᴴx/λ,    λ = ‖d‖²/m

where x̄ holds the earlier frames side by side. Spectra are [bins, frames, m].
"""

import torch
from torch import Tensor

from torchbeam import tensors

MOST_TAPS = 6  # earlier frames; at the voice's hop of 32 ms they reach back 0.2 s
# With fewer frames for each coefficient, the prediction would take the voice itself.
FRAMES_A_COEFFICIENT = 3
_ITERATIONS = 2
# Of the mean: a floor under λ, so that pauses do not rule the fit, and a load on its matrix.
_LOADING = 1e-3
_TINY = 1e-12  # keeps silence finite; the frames are scaled to a power of 1
_ENTRIES_AT_ONCE = 1 << 19  # of x̄, so that it stays in the cache


def frame_power(x: Tensor) -> Tensor:
    """The mean over the sensors: [bins, frames]."""
    return tensors.norm(x).square() / x.shape[-1]


def earlier_frames(x: Tensor, taps: int) -> Tensor:
    """x̄ for each frame that follows the first `MOST_TAPS`: [bins, frames, taps·m]."""
    frames = x.shape[1]
    return torch.cat([x[:, MOST_TAPS - lag : frames - lag] for lag in range(1, taps + 1)], -1)


def prediction_filter(earlier: Tensor, x: Tensor) -> Tensor:
    """G, as [bins, taps·m, m]."""
    dry = x
    for _ in range(_ITERATIONS):
        power = frame_power(dry)
        floored = power + _LOADING * power.mean(1, keepdim=True) + _TINY
        weighted = (earlier / floored.unsqueeze(-1)).mH
        normal = (weighted @ earlier).to(torch.complex128)
        cross = (weighted @ x).to(torch.complex128)
        load = _LOADING * tensors.mean_diagonal(normal)[:, None, None] + _TINY
        factor = torch.linalg.cholesky(normal + load * tensors.identity_like(normal))
        coefficients = tensors.solve_factored(factor, cross).to(x.dtype)
        dry = x - earlier @ coefficients
    return coefficients


class Wpe:
    """For one block of frames after another."""

    def __init__(self) -> None:
        self._last_frames: Tensor | None = None
        self._filters: list[Tensor] = []  # each for so many bins
        self._bins_at_once = 0
        self._taps = 0

    def dereverberate(self, x: Tensor, learns: bool) -> Tensor:
        """Unless it `learns`, it keeps the filters of the block before."""
        bins, frames, m = x.shape
        before = x.new_zeros(bins, MOST_TAPS, m) if self._last_frames is None else self._last_frames
        whole = torch.cat([before, x], 1)
        self._last_frames = whole[:, -MOST_TAPS:].clone()
        if learns:
            self._filters = []
            self._taps = min(max(frames // (FRAMES_A_COEFFICIENT * m), 1), MOST_TAPS)
            self._bins_at_once = max(1, _ENTRIES_AT_ONCE // (frames * m * self._taps))
        parts = []
        for number, some_bins in enumerate(whole.split(self._bins_at_once)):
            earlier = earlier_frames(some_bins, self._taps)
            now = some_bins[:, MOST_TAPS:]
            if learns:
                size = frame_power(now).mean().sqrt().clamp_min(1e-30)
                self._filters.append(prediction_filter(earlier / size, now / size))
            parts.append(now - earlier @ self._filters[number])
        return torch.cat(parts)
