"""One voice from the look direction, with or without its room.

A mixture model (`cacgmm`) tells the talker's frames from the rest, and a Wiener filter follows from
that mask. The dry form first takes out the reverberation, by WPE.
"""

from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.wideband import wpe
from torchbeam.wideband.cacgmm import talker_mask
from torchbeam.wideband.model import WidebandModel
from torchbeam.wideband.stft import OVERLAP
from torchbeam.wideband.wiener import wiener_filter

FRAME_FACTOR = 2  # 128 ms, so that more of a room's response lies within one frame
MOST_SECONDS = 12  # of one block, for which the talkers are taken to stand still
_LEAST_FRAMES = 16  # to learn from
_ECHO_SHARE = 0.3  # of diffuse sound in the talker's first shape
_DIFFUSE_LOADING = 0.01  # stands for the sensors' own noise
_ENTRIES_AT_ONCE = 1 << 19  # in double precision, so that they stay in the cache


def least_samples(model: WidebandModel) -> int:
    frames = max(_LEAST_FRAMES, wpe.FRAMES_A_COEFFICIENT * model.array.sensors)
    return frames * model.frame // OVERLAP


def block_samples(model: WidebandModel, total: int) -> int:
    """Of equal blocks that cover the `total`."""
    longest = max(round(MOST_SECONDS * model.sample_rate), 2 * least_samples(model))
    blocks = -(-total // longest)
    return -(-total // blocks)


def _at_unit_power(x: Tensor) -> Tensor:
    """In two steps, since the square of a sample may be out of range."""
    x = x / x.abs().amax().clamp_min(1e-30)
    return x / wpe.frame_power(x).mean().sqrt().clamp_min(1e-12)


class Voice:
    """Each block of frames is learnt anew. One that is too short keeps the last filters."""

    backend = "torch"

    def __init__(self, model: WidebandModel, steering: Tensor, is_dry: bool) -> None:
        a = steering[0].unsqueeze(-1)
        self._diffuse = tensors.loaded(model.diffuse_coherence().to(a), _DIFFUSE_LOADING)
        self._direct = tensors.loaded(a @ a.mH, 0.0) + _ECHO_SHARE * self._diffuse
        # The dry voice is the one that a superdirective beam hears.
        beam = torch.linalg.solve(self._diffuse, a) if is_dry else a
        self._reference = (beam / (a.mH @ beam))[..., 0]
        self._in_band = model.in_band(model.frame).to(a.device)
        self._wpe = wpe.Wpe() if is_dry else None
        self._wet_energy = 0.0
        self._dry_energy = 0.0
        self._talker_shares: list[float] = []
        self.state: dict[str, Any] = {"w": self._reference}

    def _learn(self, x: Tensor) -> None:
        x = _at_unit_power(x)
        mask = talker_mask(x, self._direct, self._diffuse, self._in_band)
        bins = max(1, _ENTRIES_AT_ONCE // x[0].numel())
        filters = map(wiener_filter, x.split(bins), mask.split(bins), self._reference.split(bins))
        self.state = {"w": torch.cat(list(filters))}
        self._talker_shares.append(float(mask[self._in_band].mean()))

    def output(self, spectra: Tensor) -> Tensor:
        """[1, bins, frames, m] -> [1, bins, frames]."""
        x = spectra[0]
        learns = x.shape[1] >= _LEAST_FRAMES
        if self._wpe:
            self._wet_energy += float(wpe.frame_power(x).sum(dtype=torch.float64))
            x = self._wpe.dereverberate(x, learns)
            self._dry_energy += float(wpe.frame_power(x).sum(dtype=torch.float64))
        if learns:
            self._learn(x)
        return (x @ self.state["w"].conj().unsqueeze(-1).to(x.dtype))[None, ..., 0]

    @property
    def weights(self) -> Tensor:
        return self.state["w"][None]

    @property
    def update_rate(self) -> float:
        """The share of the points that were taken to be the talker's."""
        return sum(self._talker_shares) / max(len(self._talker_shares), 1)

    @property
    def kept_share(self) -> float:
        """Of the sound's energy, after WPE."""
        return self._dry_energy / self._wet_energy if self._wet_energy else 1.0
