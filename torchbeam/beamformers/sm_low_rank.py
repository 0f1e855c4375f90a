from dataclasses import dataclass
from typing import ClassVar, Literal

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.beamformers.steps import first_level
from torchbeam.bounds import Bound, RateBound, State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import Range

_BITS = {None: 0, "bpsk": 1, "qpsk": 2}


@dataclass(frozen=True)
class SmLowRank(BuiltIn):
    """Our selective low-rank Kalman filter: O(m) for a skipped snapshot, O(r·m) for an update.

    The wanted signal is what slows minimum variance down, so a soft decision b on it is taken off
    the output, at a gain c that is learned too. `modulation` names its alphabet; None makes b = 0.
    The weights' uncertainty is P − WWᴴ, where W has r = min(`rank`, m) columns. With z = Px:

        e = y − c·b        v = the running mean of |e|²        g = z − WWᴴz
        k = 1/((v + 4|c|²(1 − |b|²))/q + zᴴg)                  q = (1/m + m·v/‖x‖²)/8

    The first r updates store √k·g as a column of W, which is exact, and have the gain d = k·g.
    Later ones turn W toward g by Oja's rule. They forget the rest of g, and so trust it only by
    √(r/m). A second filter u predicts the decisions from z, and c is fitted to what it leaves:

        f = b − uᴴz        p = 1.1 − |b|²        β ← β + k(|f|² + p)        Δ = k(e·f* − c·p)/β
        c ← c + Δ          u ← u + d·f*          w ← w + u·Δ* − d·e*

    It needs neither a noise power nor the array's geometry, and the data's scale does not matter.

    >>> former = SmLowRank(modulation="qpsk", bound=RateBound(0.1, head_start=50))
    """

    rank: int = 32
    modulation: Literal["bpsk", "qpsk", "auto"] | None = "bpsk"
    bound: Bound = RateBound(0.08, head_start=96)
    in_place: ClassVar[tuple[str, ...]] = ("learned",)
    _rules = RULES["SmLowRank"]
    search = {"rank": Range(1, 128, log=True)}

    # How much of v each update renews.
    renewal: ClassVar[float] = 0.1
    # The scale of q, the variance that each weight is given beforehand.
    prior: ClassVar[float] = 0.125
    # A wrong decision leaves an error of 2c, so a doubtful snapshot counts for less.
    doubt: ClassVar[float] = 4.0
    # Draws c toward 0, so that the decisions cannot lock onto an interferer close by.
    shrinkage: ClassVar[float] = 0.1

    @property
    def title(self) -> str:
        told = f"told {self.modulation.upper()}" if self.modulation else "no decisions"
        return f"SM-low-rank, {told}, {self.bound.title}"

    @property
    def bits(self) -> int:
        return _BITS[self.modulation]

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        w, m = feasible.quiescent, feasible.sensors
        return {
            "w": w.expand(trials, -1),
            "predictor": w.new_zeros(trials, m),  # u
            "learned": w.new_zeros(trials, min(self.rank, m), m),  # W, its columns as rows
            "amplitude": w.new_zeros(trials),  # c
            **{k: w.real.new_zeros(trials) for k in ("residual", "evidence", "level", "updates")},
        }

    def _decide(self, y: Tensor, amplitude: Tensor, residual: Tensor) -> Tensor:
        """The symbol's mean, given y. The first decision is arbitrary, and sets the phase of c."""
        if not self.bits:
            return torch.zeros_like(y)
        size = self.bits**-0.5
        odds = amplitude.conj() * y * (2 * size * tensors.reciprocal(residual))
        parts = torch.view_as_real(odds).tanh().masked_fill((amplitude == 0).unsqueeze(-1), 1)
        return size * torch.complex(parts[:, 0], parts[:, 1] * (self.bits - 1))

    def _learn(
        self, learned: Tensor, updates: Tensor, g: Tensor, k: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Take k·ggᴴ into WWᴴ. Returns W and the gain d."""
        (rank, m), k = learned.shape[1:], k.unsqueeze(-1)
        is_full = (updates > rank).unsqueeze(-1)
        t = tensors.correlate(learned, g) * is_full
        h = tensors.combine(t, learned)
        root = (1 + k * tensors.norm(t).square().unsqueeze(-1)).sqrt()
        is_next = torch.arange(1, rank + 1, device=g.device) == updates.unsqueeze(-1)
        shares = t.conj() * (k / root) + k.sqrt() * is_next
        # Rounding would in the end make P − WWᴴ indefinite.
        learned *= 1 - torch.finfo(k.dtype).eps * (is_full & (k > 0)).to(k.dtype).unsqueeze(-1)
        learned = tensors.subtract_outer(learned, -shares, g - h / (root + 1))
        return learned, k * torch.where(is_full, h + (rank / m) ** 0.5 * (g - h), g)

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        level, audible = first_level(state["level"], snapshot.x)
        unit, size, m = (
            tensors.reciprocal(level),
            tensors.norm(feasible.quiescent),
            feasible.sensors,
        )
        x, y = snapshot.x * unit.unsqueeze(-1), snapshot.y * (unit / size)
        c, v, u, learned = (state[k] for k in ("amplitude", "residual", "predictor", "learned"))
        b = self._decide(y, c, v)
        e, unsure, energy = y - c * b, 1 - tensors.squared(b), tensors.norm(x).square()
        v = v + torch.where(v == 0, 1, self.renewal * audible.to(v.dtype)) * (
            tensors.squared(e) - v
        )
        z = feasible.project(x)
        g = z - tensors.combine(tensors.correlate(learned, z), learned)
        noise = v + self.doubt * tensors.squared(c) * unsure.clamp_min(0)
        noise = noise + tensors.rounding(x) ** 2 * energy
        q = self.prior * (1 / m + m * v * tensors.reciprocal(energy))
        k = tensors.reciprocal(noise / q + tensors.inner(z, g).real.clamp_min(0)) * audible
        updates = state["updates"] + audible
        learned, d = self._learn(learned, updates, g, k)

        f, p = b - tensors.inner(u, z), unsure + self.shrinkage
        evidence = state["evidence"] + k * (tensors.squared(f) + p)
        change = (e * f.conj() - c * p) * (k * tensors.reciprocal(evidence))
        u = u + d * f.conj().unsqueeze(-1)
        step = u * (size * change).conj().unsqueeze(-1) - d * (size * e).conj().unsqueeze(-1)
        return {
            "w": feasible.restore(state["w"] + step),
            "predictor": u,
            "learned": learned,
            "amplitude": c + change,
            "residual": v,
            "evidence": evidence,
            "level": level,
            "updates": updates,
        }
