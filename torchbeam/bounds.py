"""Bounds δ on the output's magnitude. A selective beamformer updates when |y| ≥ δ."""

from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from torchbeam.checks import PARAMETERS, require_all
from torchbeam.noise import estimate_noise_power

State = dict[str, Tensor]


def _reaches(magnitude: Tensor, delta: Tensor) -> Tensor:
    # Written so that NaN counts as an update: a failed trial must not look thrifty.
    return (magnitude < delta).logical_not_()


class Bound:
    """Picks the trials that update. `state["delta"]` is the δ of the latest snapshot."""

    def __post_init__(self) -> None:
        require_all(vars(self), PARAMETERS)

    @property
    def title(self) -> str:
        raise NotImplementedError

    def pilot_snapshots(self, sensors: int) -> int:
        """How many of the first snapshots `start` wants to see."""
        return 0

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        raise NotImplementedError

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        """Move `state` on by one snapshot and return the mask [trials]."""
        raise NotImplementedError


@dataclass(frozen=True)
class FixedBound(Bound):
    """A constant δ, in the units of the output."""

    delta: float

    @property
    def title(self) -> str:
        return f"δ = {float(self.delta)}"

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        return {"delta": torch.full_like(weight_norm, self.delta)}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        return _reaches(magnitude, state["delta"])


@dataclass(frozen=True)
class ParameterDependentBound(Bound):
    """Wang and de Lamare's (15): δ ← βδ + (1 − β)·√(α‖w‖²σ²).

    `noise_power` is σ² per sensor; "estimate" takes it from each trial's first 4m snapshots.
    `initial` is δ(0), by default the value at which the recursion would rest.
    """

    alpha: float = 22.0
    beta: float = 0.99
    noise_power: float | Literal["estimate"] = "estimate"
    initial: float | None = None

    @property
    def title(self) -> str:
        return "time-varying δ"

    def pilot_snapshots(self, sensors: int) -> int:
        return 4 * sensors if self.noise_power == "estimate" else 0

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        if self.noise_power == "estimate":
            assert pilot is not None
            noise = estimate_noise_power(pilot.to(torch.complex128))
            if not noise.is_meta and (noise == 0).any():
                raise ValueError(
                    "noise_power cannot be estimated, because the first snapshots are all zero. "
                    "Give noise_power, or use the rate bound"
                )
        else:
            noise = torch.full_like(weight_norm, self.noise_power, dtype=torch.float64)
        gain = (self.alpha * noise).sqrt().to(weight_norm.dtype)
        delta = gain * weight_norm if self.initial is None else torch.full_like(gain, self.initial)
        return {"delta": delta, "gain": gain}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        return _reaches(magnitude, state["delta"].lerp_(state["gain"] * weight_norm, 1 - self.beta))


@dataclass(frozen=True)
class RateBound(Bound):
    """Our bound: it steers δ so that `share` of the snapshots update. From δ = |y(1)|,

        δ ← δ·exp(η·(updated − share + debt/50)),    η = max(0.05, 2/(i + 1)),

    where the debt is the number of updates made beyond share·i. Its term, which is limited to
    ±min(share, 1 − share), makes up for what a fall or rise of δ has saved or cost. The bound
    needs no noise power and follows the scale of the data. Silent snapshots are passed over.
    """

    share: float = 0.17

    @property
    def title(self) -> str:
        return f"{100 * self.share:g}% rate bound"

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        names = ("delta", "growth", "heard", "debt")
        return {name: torch.zeros_like(weight_norm) for name in names}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        delta = torch.where(state["delta"] == 0, magnitude, state["delta"] * state["growth"])
        audible = magnitude != 0
        mask = _reaches(magnitude, delta) & audible
        overspent = torch.sub(mask.to(delta.dtype), audible.to(delta.dtype), alpha=self.share)
        limit = min(self.share, 1 - self.share)
        repayment = (state["debt"].add_(overspent) / 50).clamp_(-limit, limit)
        gain = (2 / (state["heard"].add_(audible) + 1)).clamp_min_(0.05) * audible
        state.update(delta=delta, growth=(gain * (overspent + repayment)).exp_())
        return mask
