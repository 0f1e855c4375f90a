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
from torchbeam.recordings.wideband.setting import Setting

_DIFFUSE_LOADING, _QUIET, _FAINT = 0.03, 0.5, 1e-4
_LOADING, _LEAST_SHARE = 0.01, 1e-3
_FRAMES_BETWEEN_SOLVES = 16


def _mvdr(covariance: Tensor, a: Tensor) -> Tensor:
    solved = tensors.solve_factored(torch.linalg.cholesky_ex(covariance)[0], a.unsqueeze(-1))[
        ..., 0
    ]
    return solved / tensors.inner(a, solved).unsqueeze(-1)


def _form(u: Tensor, matrices: Tensor, v: Tensor) -> Tensor:
    return tensors.inner(u, (matrices * v.unsqueeze(-2)).sum(-1)).real


class QuietLook:
    """Spectra are [batch, bins, frames, m]. A dropped sensor is 0 in them and in the steering."""

    backend = "torch"

    def __init__(self, setting: Setting, steering: Tensor, is_causal: bool) -> None:
        a, device = steering, steering.device
        self._a, self._is_causal, self._band = (
            a,
            is_causal,
            setting.in_band(setting.frame).to(device),
        )
        self._energy = tensors.norm(a).square()
        self._plain = a / self._energy.unsqueeze(-1)
        cycles = (
            setting.frequencies(setting.frame)[:, None, None] * setting.distances / setting.speed
        )
        live = a[:, :1] != 0
        diffuse = (
            torch.sinc(2 * cycles).to(device) * (live.unsqueeze(-1) & live.unsqueeze(-2))
        ).to(a.dtype)
        self._detector = _mvdr(diffuse + _DIFFUSE_LOADING * tensors.identity_like(diffuse), a)
        self._rejected = 1 - _form(self._plain, diffuse, self._plain) * self._energy / live.sum(-1)
        self.state: State = {
            "w": self._plain,
            "quiet": torch.zeros_like(diffuse),
            "all": torch.zeros_like(diffuse),
            "power": torch.zeros_like(self._energy),
            "counts": torch.zeros(2, dtype=torch.long),  # frames, and quiet snapshots
        }

    def absorb(self, x: Tensor) -> None:
        state, frames = self.state, x.shape[2]
        power = tensors.norm(x).double().square() / self._energy.unsqueeze(-1)
        so_far = state["power"].unsqueeze(-1) + power.cumsum(-1)
        mean = so_far / (int(state["counts"][0]) + torch.arange(1, frames + 1, device=x.device))
        is_quiet = tensors.squared(tensors.outputs(self._detector, x)) < _QUIET * power
        shares = (is_quiet * tensors.reciprocal(power + _FAINT * mean)).sqrt().to(x.real.dtype)
        quiet = torch.view_as_complex(torch.view_as_real(x) * shares[..., None, None])
        self.state = state | {
            "quiet": state["quiet"] + quiet.mT @ quiet.conj(),
            "all": state["all"] + x.mT @ x.conj(),
            "power": so_far[..., -1],
            "counts": state["counts"] + torch.tensor([frames, int(is_quiet.sum())]),
        }

    def solve(self) -> None:
        plain, power, everything = self._plain, self.state["power"], self.state["all"]
        missed = (power - _form(plain, everything, plain))[:, self._band].sum(-1)
        share = missed * tensors.reciprocal((power * self._rejected)[:, self._band].sum(-1))
        loading = _LOADING * share.clamp(_LEAST_SHARE, 1) ** -3
        quiet = tensors.loaded(self.state["quiet"], 0.0)
        step = (
            _mvdr(quiet + loading[:, None, None, None] * tensors.identity_like(quiet), self._a)
            - plain
        )
        best = -_form(plain, everything, step) * tensors.reciprocal(_form(step, everything, step))
        self.state = self.state | {"w": plain + best.clamp(0, 1).unsqueeze(-1) * step}

    def output(self, x: Tensor) -> Tensor:
        """[batch, bins, frames]. The causal form then learns from them."""
        if not self._is_causal:
            return tensors.outputs(self.state["w"], x)
        parts, every = [], _FRAMES_BETWEEN_SOLVES
        while x.shape[2]:
            taken = every - int(self.state["counts"][0]) % every
            parts.append(tensors.outputs(self.state["w"], x[:, :, :taken]))
            self.absorb(x[:, :, :taken])
            if int(self.state["counts"][0]) % every == 0:
                self.solve()
            x = x[:, :, taken:]
        return torch.cat(parts, -1)

    @property
    def weights(self) -> Tensor:
        return self.state["w"]

    @property
    def update_rate(self) -> float:
        frames, quiet = self.state["counts"].tolist()
        return quiet / max(frames * self._energy.numel(), 1)
