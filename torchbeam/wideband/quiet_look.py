"""Our wideband beamformer: it learns only from snapshots in which the look direction is quiet.

In a room a talker's echoes correlate with the talker, and minimum variance uses them to cancel the
voice. This is the set-membership test turned round. In each bin, with p = ‖x‖²/m, the delay-and-sum
weights w₀, and the coherence Γ of diffuse sound:

    quiet:  |MVDR(Γ + 0.03·I)ᴴx|² < p/2         R = Σ xxᴴ/p over the quiet, at unit power
    q = Σ(p − |w₀ᴴx|²) / Σp·(1 − w₀ᴴΓw₀)        the share of the band that is not the talker's
    d = MVDR(R + 0.01·q⁻³·I) − w₀               so that a clean scene gets delay-and-sum
    w = w₀ + α·d                                with the α in [0, 1] of least output power
"""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.bounds import State
from torchbeam.wideband.model import WidebandModel

_DETECTOR_LOADING = 0.03  # keeps the superdirective detector from amplifying the sensors' noise
_QUIET = 0.5  # the most of a snapshot's power that the detector may pass
_FAINT = 1e-4  # of the mean power: a snapshot below it is not scaled up to count in full
_LOADING = 0.01  # of R, where nothing in the band is the talker's
_LEAST_SHARE = 1e-3  # of q, where the loading has long left only delay-and-sum
_FRAMES_BETWEEN_SOLVES = 16  # of the causal form: a quarter of a second of speech


def _mvdr(covariance: Tensor, a: Tensor) -> Tensor:
    factor, _ = torch.linalg.cholesky_ex(covariance)
    solved = tensors.solve_factored(factor, a.unsqueeze(-1))[..., 0]
    return solved / tensors.inner(a, solved).unsqueeze(-1)


def _form(u: Tensor, matrices: Tensor, v: Tensor) -> Tensor:
    """Re uᴴMv."""
    return tensors.inner(u, (matrices * v.unsqueeze(-2)).sum(-1)).real


class QuietLook:
    """Spectra are [batch, bins, frames, m]. A dropped sensor is 0 in them and in the steering."""

    backend = "torch"

    def __init__(self, model: WidebandModel, steering: Tensor, is_causal: bool) -> None:
        self._steering = steering
        self._is_causal = is_causal
        self._in_band = model.in_band(model.frame).to(steering.device)
        self._energy = tensors.norm(steering).square()
        self._delay_and_sum = steering / self._energy.unsqueeze(-1)
        is_live = steering[:, :1] != 0
        are_both_live = is_live.unsqueeze(-1) & is_live.unsqueeze(-2)
        diffuse = model.diffuse_coherence().to(steering) * are_both_live
        loaded = diffuse + _DETECTOR_LOADING * tensors.identity_like(diffuse)
        self._detector = _mvdr(loaded, steering)
        passed = _form(self._delay_and_sum, diffuse, self._delay_and_sum)
        self._diffuse_rejected = 1 - passed * self._energy / is_live.sum(-1)
        self.state: State = {
            "w": self._delay_and_sum,
            "quiet": torch.zeros_like(diffuse),  # R
            "all": torch.zeros_like(diffuse),  # Σ xxᴴ
            "power": torch.zeros_like(self._energy),  # Σp
            "counts": torch.zeros(2, dtype=torch.long),  # frames, and quiet snapshots
        }

    @property
    def _frames_seen(self) -> int:
        return int(self.state["counts"][0])

    def absorb(self, x: Tensor) -> None:
        state = self.state
        frames = x.shape[2]
        power = tensors.norm(x).double().square() / self._energy.unsqueeze(-1)
        power_so_far = state["power"].unsqueeze(-1) + power.cumsum(-1)
        frames_so_far = self._frames_seen + torch.arange(1, frames + 1, device=x.device)
        floor = _FAINT * (power_so_far / frames_so_far)
        is_quiet = tensors.squared(tensors.outputs(self._detector, x)) < _QUIET * power
        scales = (is_quiet * tensors.reciprocal(power + floor)).sqrt().to(x.real.dtype)
        quiet = torch.view_as_complex(torch.view_as_real(x) * scales[..., None, None])
        self.state = state | {
            "quiet": state["quiet"] + quiet.mT @ quiet.conj(),
            "all": state["all"] + x.mT @ x.conj(),
            "power": power_so_far[..., -1],
            "counts": state["counts"] + torch.tensor([frames, int(is_quiet.sum())]),
        }

    def solve(self) -> None:
        plain = self._delay_and_sum
        power = self.state["power"]
        covariance = self.state["all"]
        rejected = (power - _form(plain, covariance, plain))[:, self._in_band].sum(-1)
        if_all_diffuse = (power * self._diffuse_rejected)[:, self._in_band].sum(-1)
        others_share = rejected * tensors.reciprocal(if_all_diffuse)
        loading = _LOADING * others_share.clamp(_LEAST_SHARE, 1) ** -3
        quiet = tensors.loaded(self.state["quiet"], 0.0)
        loaded = quiet + loading[:, None, None, None] * tensors.identity_like(quiet)
        step = _mvdr(loaded, self._steering) - plain
        best = -_form(plain, covariance, step) * tensors.reciprocal(_form(step, covariance, step))
        self.state = self.state | {"w": plain + best.clamp(0, 1).unsqueeze(-1) * step}

    def output(self, x: Tensor) -> Tensor:
        """[batch, bins, frames]. The causal form then learns from them."""
        if not self._is_causal:
            return tensors.outputs(self.state["w"], x)
        parts = []
        while x.shape[2]:
            until_solve = _FRAMES_BETWEEN_SOLVES - self._frames_seen % _FRAMES_BETWEEN_SOLVES
            parts.append(tensors.outputs(self.state["w"], x[:, :, :until_solve]))
            self.absorb(x[:, :, :until_solve])
            if self._frames_seen % _FRAMES_BETWEEN_SOLVES == 0:
                self.solve()
            x = x[:, :, until_solve:]
        return torch.cat(parts, -1)

    @property
    def weights(self) -> Tensor:
        return self.state["w"]

    @property
    def update_rate(self) -> float:
        frames, quiet = self.state["counts"].tolist()
        return quiet / max(frames * self._energy.numel(), 1)
