from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, cast

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchbeam import tensors
from torchbeam.array import Array, order_along_even_line
from torchbeam.beamformers.base import Snapshot
from torchbeam.beamformers.steps import length
from torchbeam.beamformers.told_the_array import ToldTheArray
from torchbeam.bounds import Bound, RateBound, State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import Range

# Three sensors have two differences, whose taps the constraint and the symmetry leave one freedom.
_LEAST_SENSORS = 4
# Of the largest entry of a. Dividing by a smaller one would leave only that sensor's noise.
_LEAST_ENTRY = 1e-6
_HEAD_START = 96
# These are stored with a 0 at the end: on 256 entries a kernel is a quarter faster than on 255.
_PADDED = ("taps", "bank")
_INSTEAD = "use SmLowRank or SmRls, which need no geometry"


@dataclass(frozen=True)
class SmDuvall(ToldTheArray):
    """Our selective low-rank beamformer for a calibrated, evenly spaced line, and any signal.

    After Duvall (from memory), it learns from the differences of neighbouring sensors, which once
    the look direction is aligned hold every interferer and no wanted signal. Forward-backward
    symmetry makes the problem real. With J the reversal, d = m − 1, and division entry by entry:

        ξ = diff(x/a)        ζ = ((1 − j)ξ + (1 + j)Jξ)/2        σ = the running mean of |sᵀζ|²/2

    The d real taps s start at s₀ = 1/√d. Their uncertainty is I − BBᵀ, and B has r = min(`rank`, d)
    columns. Each of p = Re ζ and Im ζ then makes a Kalman step:

        c = p − mean p        g = c − BBᵀc        k = 1/(σ/q + cᵀg)        s ← s − k(sᵀp)·g

    √k·g replaces the weakest column of B if it has twice its energy, and else turns B toward g by
    Oja's rule. After the bound's head start, s is drawn toward s₀ outside B, which stops its drift.

        f = ((1 + j)s + (1 − j)Js)/2        w = conv(f, [1, 1])/a*, scaled to wᴴa = γ

    A skipped snapshot costs O(m), and an update O(r·m). The data's scale does not matter. It cannot
    learn errors of the sensors, however long it listens. One constraint only.

    >>> former = SmDuvall(Array.ula(8), bound=RateBound(0.01, head_start=48))
    """

    array: Array | Literal["auto"]
    rank: int = 32
    bound: Bound = RateBound(0.08, head_start=_HEAD_START)
    _rules = RULES["SmDuvall"]
    search = {"rank": Range(1, 128, log=True)}

    # How much of σ each update renews.
    renewal: ClassVar[float] = 0.1
    # q: the variance that each tap is given beforehand.
    prior: ClassVar[float] = 0.002
    # The share of the way to s₀ that each update goes.
    pull: ClassVar[float] = 0.01

    @property
    def title(self) -> str:
        return f"SM-Duvall, told the line, {self.bound.title}"

    @property
    def settling(self) -> int:
        """The updates before the pull begins."""
        return getattr(self.bound, "head_start", 0) or _HEAD_START

    @cached_property
    def _order(self) -> Tensor | None:
        return order_along_even_line(cast(Array, self.array))

    def check(self, feasible: FeasibleSet) -> None:
        super().check(feasible)
        if feasible.sensors < _LEAST_SENSORS:
            raise ValueError(
                f"array: SmDuvall needs at least {_LEAST_SENSORS} sensors, not {feasible.sensors}; "
                f"{_INSTEAD}"
            )
        if self._order is None:
            raise ValueError(
                "array: SmDuvall needs its sensors evenly spaced on one line, without a gap "
                f"such as a dropped channel leaves; {_INSTEAD}"
            )
        feasible.require_one(self)
        sizes = feasible.steering.abs()
        if not sizes.is_meta and (sizes.amin(-1) < _LEAST_ENTRY * sizes.amax(-1)).any():
            raise ValueError(
                f"constraints: SmDuvall divides by the steering vector, which has a 0; {_INSTEAD}"
            )

    def constants(self, feasible: FeasibleSet) -> State:
        assert self._order is not None
        look = feasible.basis[:, 0]
        order = self._order.to(look.device).expand(len(look), -1)
        return {
            "order": order,  # the sensor at each place along the line
            "place": order.argsort(),  # the place of each sensor
            "aligning": 1 / look,
            "spreading": tensors.inner(look, feasible.quiescent).unsqueeze(-1) / look.conj(),
        }

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        d = feasible.sensors - 1
        rank = min(self.rank, d)
        zeros = feasible.quiescent.real.new_zeros
        return {
            "w": feasible.quiescent.expand(trials, -1),
            "taps": pad(zeros(trials, d) + d**-0.5, (0, 1)),  # s
            "bank": zeros(trials, rank, d + 1),  # B, its columns as rows
            "energies": zeros(trials, rank),  # of those columns
            "residual": zeros(trials),  # √σ, which unlike σ fits any scale of the data
            "updates": zeros(trials),
        }

    def _learn(self, own: State, p: Tensor, noise: Tensor) -> State:
        """One Kalman step. `noise` is σ/q, as [trials, 1]."""
        taps, bank, energies = own["taps"], own["bank"], own["energies"]
        c = p - p.mean(-1, keepdim=True)
        g = c - tensors.combine(tensors.correlate(bank, c), bank)
        k = 1 / (noise + _dot(c, g).clamp_min(0))
        least, weakest = energies.min(-1, keepdim=True)
        is_new = k * _dot(g, g) > 2 * least
        is_replaced = is_new & (torch.arange(bank.shape[1], device=p.device) == weakest)
        t = tensors.correlate(bank, g)
        root = (1 + k * _dot(t, t)).sqrt()
        shares = torch.where(is_new, is_replaced * k.sqrt(), k / root * t)
        turn = torch.where(is_new, g, g - tensors.combine(t, bank) / (root + 1))
        # Rounding would in the end make I − BBᵀ indefinite, so a turn also shrinks B.
        kept = torch.where(is_new, ~is_replaced, k.new_full((), 1 - torch.finfo(k.dtype).eps))
        bank = bank * kept.unsqueeze(-1)
        bank.addcmul_(shares.unsqueeze(-1), turn.unsqueeze(1))
        taps = taps - k * _dot(taps, p) * g
        return {"taps": taps, "bank": bank, "energies": bank.square().sum(-1)}

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        aligned = (snapshot.x * state["aligning"]).take_along_dim(state["order"], -1)
        differences = aligned.diff()
        size = length(differences)
        # Nothing is learned from silence, the wanted signal alone, or a sample that is not finite.
        is_heard = size > tensors.rounding(aligned) * length(aligned)
        # In units of ‖ξ‖, no square runs out of range.
        xi = differences * tensors.reciprocal(size).to(state["taps"].dtype).unsqueeze(-1)
        zeta = ((1 - 1j) * xi + (1 + 1j) * xi.flip(-1)) / 2
        own = {name: state[name][..., :-1] for name in _PADDED} | {"energies": state["energies"]}
        error = (_dot(own["taps"], zeta.real).square() + _dot(own["taps"], zeta.imag).square()) / 2
        # No sound σ is above ‖ξ‖², so a spike is soon forgotten.
        before = (state["residual"] / size).clamp_max(1).square().to(error.dtype).unsqueeze(-1)
        is_first = state["updates"].unsqueeze(-1) == 0
        variance = torch.where(is_first, error, torch.lerp(before, error, self.renewal))
        noise = (variance / self.prior).clamp_min(tensors.rounding(aligned))
        own = self._learn(self._learn(own, zeta.real, noise), zeta.imag, noise)
        updates = state["updates"] + 1
        away = own["taps"].shape[-1] ** -0.5 - own["taps"]
        bank = own["bank"]
        free = away - tensors.combine(tensors.correlate(bank, away), bank)
        own["taps"] = own["taps"] + self.pull * free * (updates > self.settling).unsqueeze(-1)
        own["residual"] = (variance[:, 0].sqrt() * size).to(updates.dtype)
        own |= {"updates": updates, "w": _weights(own["taps"], state)}
        own |= {name: pad(own[name], (0, 1)) for name in _PADDED}
        return tensors.blend(is_heard, own, state)


def _dot(u: Tensor, v: Tensor) -> Tensor:
    """Of real [trials, d], as [trials, 1]."""
    return (u * v).sum(-1, keepdim=True)


def _weights(taps: Tensor, state: State) -> Tensor:
    reversed_taps = taps.flip(-1)
    f = torch.complex(taps + reversed_taps, taps - reversed_taps) / (4 * taps.sum(-1, keepdim=True))
    along_line = pad(f, (0, 1)) + pad(f, (1, 0))
    return along_line.take_along_dim(state["place"], -1) * state["spreading"]
