"""One voice from the look direction, with or without its room.

In each bin a mixture of two angular Gaussians (Ito, Araki and Nakatani, EUSIPCO 2016) tells the
talker's frames from the rest, and a multichannel Wiener filter follows from that mask. Starting
the mixture from the look direction is ours. The dry form first takes out what earlier frames
predict (weighted prediction error: Nakatani et al., IEEE Trans. Audio 18(7), 2010).
"""

from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.recordings.wideband.frames import OVERLAP
from torchbeam.recordings.wideband.setting import Setting

MOST_SECONDS = 12
_ROUNDS, _ECHO_SHARE, _LOADING = 3, 0.3, 1e-3
_TAPS, _FRAMES_A_TAP, _LEAST_FRAMES = 6, 3, 16
_ENTRIES_AT_ONCE, _TINY = 1 << 19, 1e-12


def least_samples(setting: Setting) -> int:
    return max(_LEAST_FRAMES, _FRAMES_A_TAP * setting.array.sensors) * setting.frame // OVERLAP


def _scatter(x: Tensor, weights: Tensor) -> Tensor:
    """Σ weight·xxᴴ: [bins, frames, m] -> [bins, m, m]."""
    return ((x * weights.unsqueeze(-1)).mT @ x.conj()).to(torch.complex128)


def _fit(x: Tensor, shape: Tensor) -> tuple[Tensor, Tensor]:
    """q = xᴴC⁻¹x/m of each frame, and its log-likelihood −m·log q − log det C."""
    factor, m = torch.linalg.cholesky(tensors.loaded(shape, _LOADING)), x.shape[-1]
    whitening = tensors.whiten(factor, tensors.identity_like(factor).expand_as(factor))
    q = tensors.norm(x @ whitening.mT.to(x.dtype)).square() / m + _TINY
    log_det = 2 * factor.diagonal(dim1=-2, dim2=-1).real.log().sum(-1, keepdim=True)
    return q, -m * q.log() - log_det.to(q.dtype)


def _level(x: Tensor) -> Tensor:
    return tensors.norm(x).square() / x.shape[-1]


def _past(x: Tensor, taps: int) -> Tensor:
    """The `taps` frames before each of those that follow the first `_TAPS`, side by side."""
    return torch.cat([x[:, _TAPS - lag : x.shape[1] - lag] for lag in range(1, taps + 1)], -1)


def _predictor(past: Tensor, x: Tensor) -> Tensor:
    rest = x
    for _ in range(2):
        level = _level(rest)
        weighted = (past / (level + _LOADING * level.mean(1, True) + _TINY).unsqueeze(-1)).mH
        normal, cross = ((weighted @ y).to(torch.complex128) for y in (past, x))
        load = _LOADING * tensors.mean_diagonal(normal)[:, None, None] + _TINY
        factor = torch.linalg.cholesky(normal + load * tensors.identity_like(normal))
        predictor = tensors.solve_factored(factor, cross).to(x.dtype)
        rest = x - past @ predictor
    return predictor


class Voice:
    """Each block of frames is learnt anew. One that is too short keeps the last filters."""

    backend = "torch"

    def __init__(self, setting: Setting, steering: Tensor, is_dry: bool) -> None:
        a, self._is_dry = steering[0].unsqueeze(-1), is_dry
        cycles = (
            setting.frequencies(setting.frame)[:, None, None] * setting.distances / setting.speed
        )
        self._diffuse = tensors.loaded(torch.sinc(2 * cycles).to(a), 0.01)
        self._direct = tensors.loaded(a @ a.mH, 0.0) + _ECHO_SHARE * self._diffuse
        beam = torch.linalg.solve(self._diffuse, a) if is_dry else a
        self._beam = beam / (a.mH @ beam)
        self._band = setting.in_band(setting.frame).to(a.device)
        self.state: dict[str, Any] = {"w": self._beam[..., 0], "earlier": None, "predictors": []}
        self._energies, self._shares = torch.zeros(2, dtype=torch.float64), list[float]()

    def _dried(self, x: Tensor, learns: bool) -> Tensor:
        earlier, (frames, m) = self.state["earlier"], x.shape[1:]
        whole = torch.cat([x.new_zeros(len(x), _TAPS, m) if earlier is None else earlier, x], 1)
        predictors = [] if learns else self.state["predictors"]
        if learns:
            self._taps = min(max(frames // (_FRAMES_A_TAP * m), 1), _TAPS)
            self._bins = max(1, _ENTRIES_AT_ONCE // (frames * m * self._taps))
        parts = []
        for k, some in enumerate(whole.split(self._bins)):
            past, now = _past(some, self._taps), some[:, _TAPS:]
            if learns:
                size = _level(now).mean().sqrt().clamp_min(1e-30)
                predictors.append(_predictor(past / size, now / size))
            parts.append(now - past @ predictors[k])
        self.state = self.state | {"earlier": whole[:, -_TAPS:].clone(), "predictors": predictors}
        return torch.cat(parts)

    def _mask(self, x: Tensor) -> Tensor:
        level = _level(x)
        say = level / (level + level.mean(1, True) + _TINY)
        first = mask = torch.sigmoid(_fit(x, self._direct)[1] - _fit(x, self._diffuse)[1])

        def activity() -> Tensor:
            share = (say * mask)[self._band].sum(0) / (say[self._band].sum(0) + _TINY)
            return share.clamp(1e-4, 1 - 1e-4)

        own = rest = level + _TINY
        for _ in range(_ROUNDS):
            own, for_talker = _fit(x, _scatter(x, say * mask / own))
            rest, against = _fit(x, _scatter(x, say * (1 - mask) / rest))
            mask = torch.sigmoid(for_talker - against + activity().logit())
        # Frames that are undecided as a whole go by the direction alone.
        return torch.lerp(first, mask, (2 * activity() - 1).abs())

    def _wiener(self, x: Tensor, mask: Tensor, beam: Tensor) -> Tensor:
        x = x.to(torch.complex128)
        whole = x.mT @ x.conj()
        load = 1e-6 * tensors.mean_diagonal(whole)[:, None, None] + _TINY
        return torch.linalg.solve(
            whole + load * tensors.identity_like(whole), _scatter(x, mask) @ beam
        )

    def output(self, spectra: Tensor) -> Tensor:
        x, learns = spectra[0], spectra.shape[2] >= _LEAST_FRAMES
        if self._is_dry:
            given, x = x, self._dried(x, learns)
            sums = [_level(y).sum(dtype=torch.float64) for y in (given, x)]
            self._energies = self._energies + torch.stack(sums).cpu()
        if learns:
            unit = x / x.abs().amax().clamp_min(1e-30)
            unit = unit / _level(unit).mean().sqrt().clamp_min(_TINY)
            mask, size = self._mask(unit), max(1, _ENTRIES_AT_ONCE // x[0].numel())
            parts = zip(*(values.split(size) for values in (unit, mask, self._beam)), strict=True)
            self.state = self.state | {"w": torch.cat([self._wiener(*p) for p in parts])[..., 0]}
            self._shares.append(float(mask[self._band].mean()))
        return (x @ self.state["w"].conj().unsqueeze(-1).to(x.dtype))[None, ..., 0]

    @property
    def weights(self) -> Tensor:
        return self.state["w"][None]

    @property
    def update_rate(self) -> float:
        """The share of the cells that were taken to be the talker's."""
        return sum(self._shares) / max(len(self._shares), 1)

    @property
    def kept_share(self) -> float:
        """Of the sound's energy, after what earlier frames predict was taken out."""
        given, left = self._energies.tolist()
        return left / given if given else 1.0
