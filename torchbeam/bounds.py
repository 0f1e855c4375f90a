"""Bounds δ on the output's magnitude. A selective beamformer updates when |y| ≥ δ."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import torch
from torch import Tensor

from torchbeam.noise import estimate_noise_power
from torchbeam.settings.checks import require_all
from torchbeam.settings.parameters import RULES, Rules
from torchbeam.settings.plain import replace_numpy
from torchbeam.settings.ranges import Range, Search

State = dict[str, Tensor]


def _reaches(magnitude: Tensor, delta: Tensor) -> Tensor:
    # Written so that NaN counts as an update: a failed trial must not look thrifty.
    return (magnitude < delta).logical_not_()


class Bound:
    """Picks the trials that update. A subclass is a frozen dataclass that defines `select`.

    Its state is a dict of tensors [trials, ...], in which "delta" is the δ of the latest snapshot.

    >>> @dataclass(frozen=True)
    ... class MeanBound(Bound):
    ...     factor: float = 1.5
    ...     def select(self, state, magnitude, weight_norm):
    ...         state["delta"] = 0.99 * state["delta"] + 0.01 * self.factor * magnitude
    ...         return magnitude >= state["delta"]
    """

    _rules: ClassVar[Rules] = {}
    _entries: ClassVar[tuple[str, ...]] = ()  # of a shipped bound's state
    search: ClassVar[Search]  # as for a beamformer

    def __post_init__(self) -> None:
        replace_numpy(self, self._rules)
        require_all(vars(self), self._rules)

    @property
    def title(self) -> str:
        """The name in legends."""
        return type(self).__name__

    def pilot_snapshots(self, sensors: int) -> int:
        """How many of the first snapshots `start` wants to see."""
        return 0

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        """The first state, given ‖w‖ as [trials] and the pilot as [trials, n, m]."""
        return {"delta": torch.zeros_like(weight_norm)}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        """Move `state` on by one snapshot with |y| = `magnitude`, and return the mask [trials]."""
        raise ValueError(f"{type(self).__name__} must define select(state, magnitude, weight_norm)")


@dataclass(frozen=True)
class FixedBound(Bound):
    """A constant δ, in the units of the output."""

    delta: float
    _rules = RULES["FixedBound"]
    search = {"delta": Range(1e-2, 1e5, log=True)}
    _entries = ("delta",)

    @property
    def title(self) -> str:
        return f"δ = {torch.as_tensor(self.delta, dtype=torch.float64, device='cpu').item()}"

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        return {"delta": torch.zeros_like(weight_norm) + self.delta}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        if isinstance(self.delta, Tensor):  # It may have been learned since the state was saved.
            state |= self.start(weight_norm, None)
        return _reaches(magnitude, state["delta"])


@dataclass(frozen=True)
class ParameterDependentBound(Bound):
    """Wang and de Lamare's (15): δ ← βδ + (1 − β)·√(α‖w‖²σ²).

    `noise_power` is σ² per sensor; "estimate" takes it from each trial's first 4m snapshots, and
    "auto" from the scene of a simulation.
    `initial` is δ(0), by default the value at which the recursion would rest.
    """

    alpha: float = 22.0
    beta: float = 0.99
    noise_power: float | Literal["estimate", "auto"] = "estimate"
    initial: float | None = None
    _rules = RULES["ParameterDependentBound"]
    # The best α is about twice the output SINR, which grows with the SNR and the array.
    search = {"alpha": Range(1e-2, 1e8, log=True)}
    _entries = ("delta", "gain")

    @property
    def title(self) -> str:
        return "time-varying δ"

    def pilot_snapshots(self, sensors: int) -> int:
        return 4 * sensors if self.noise_power == "estimate" else 0

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        if isinstance(self.noise_power, str):
            assert pilot is not None
            noise = estimate_noise_power(pilot.to(torch.complex128))
            if not noise.is_meta and (noise == 0).any():
                raise ValueError(
                    "noise_power cannot be estimated, because the first snapshots are all zero. "
                    "Give noise_power, or use the rate bound"
                )
        else:
            noise = torch.zeros_like(weight_norm, dtype=torch.float64) + self.noise_power
        gain = (self.alpha * noise).sqrt().to(weight_norm.dtype)
        delta = (
            gain * weight_norm if self.initial is None else torch.zeros_like(gain) + self.initial
        )
        return {"delta": delta, "gain": gain}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        if torch.is_grad_enabled() and not isinstance(self.noise_power, str):
            state["gain"] = self.start(weight_norm, None)["gain"]  # As in `FixedBound`.
        state["delta"] = torch.lerp(state["delta"], state["gain"] * weight_norm, 1 - self.beta)
        return _reaches(magnitude, state["delta"])


@dataclass(frozen=True)
class RateBound(Bound):
    """Our bound: it steers δ so that `share` of the snapshots update. From δ = |y(1)|,

        δ ← δ·exp(η·(updated − share + debt/50)),    η = max(0.05, 2/(i + 1)),

    where the debt is the number of updates made beyond share·i. Its term, which is limited to
    ±min(share, 1 − share), makes up for what a fall or rise of δ has saved or cost. The bound
    needs no noise power and follows the scale of the data. Silent snapshots are passed over.

    The first `head_start` snapshots all update, with δ = 0, and the rule starts after them.
    """

    share: float = 0.17
    head_start: int = 0
    _rules = RULES["RateBound"]
    search = {"share": Range(1e-3, 0.99, log=True)}
    _entries = ("delta", "growth", "heard", "debt")

    @property
    def title(self) -> str:
        share = f"{100 * self.share:g}%"
        return f"first {self.head_start} then {share}" if self.head_start else f"{share} rate bound"

    def start(self, weight_norm: Tensor, pilot: Tensor | None) -> State:
        return {name: torch.zeros_like(weight_norm) for name in self._entries}

    def select(self, state: State, magnitude: Tensor, weight_norm: Tensor) -> Tensor:
        delta = torch.where(state["delta"] == 0, magnitude, state["delta"] * state["growth"])
        audible = steered = magnitude != 0
        if self.head_start:
            is_past = state["heard"] >= self.head_start
            delta, steered = torch.where(is_past, delta, 0), audible & is_past
        mask = _reaches(magnitude, delta) & audible
        counted = steered.to(delta.dtype)
        overspent = (mask.to(delta.dtype) - self.share) * counted
        debt, heard = state["debt"] + overspent, state["heard"] + audible
        limit = min(self.share, 1 - self.share)
        repayment = (debt / 50).clamp(-limit, limit)
        gain = (2 / (heard + (1 - self.head_start)).clamp_min(1)).clamp_min(0.05) * counted
        state.update(
            delta=delta, growth=(gain * (overspent + repayment)).exp(), debt=debt, heard=heard
        )
        return mask


def resumed(bound: Bound, state: State, saved_alpha: float | None) -> State:
    """A shipped bound's saved state, with what its fields now say."""
    if isinstance(bound, FixedBound):
        return bound.start(state["delta"], None)
    if not isinstance(bound, ParameterDependentBound):
        return state
    if bound.noise_power != "estimate":
        return state | {"gain": bound.start(state["delta"], None)["gain"]}
    if saved_alpha in (None, bound.alpha):
        return state
    # The estimate lives on only within the gain, √(ασ²).
    return state | {"gain": state["gain"] * (bound.alpha / (saved_alpha or 1)) ** 0.5}
