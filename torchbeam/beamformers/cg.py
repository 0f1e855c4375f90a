from dataclasses import dataclass

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.beamformers.steps import first_level, plus_outer, ratio
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, REGULARIZATION


class ConjugateGradient(BuiltIn):
    """One step toward Rv = a for each update, with the residual g and the direction p.

    It works in complex128, with ‖a‖ = 1 and in units in which the first loading ε is 1.
    """

    regularization: float

    def check(self, feasible: FeasibleSet) -> None:
        feasible.require_one(self)

    def constants(self, feasible: FeasibleSet) -> State:
        look = feasible.steering.to(torch.complex128)
        return {"look": look / tensors.norm(look).unsqueeze(-1)}

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        look = self.constants(feasible)["look"].expand(trials, -1)
        identity = torch.eye(feasible.sensors, dtype=look.dtype, device=look.device)
        return {
            "w": feasible.quiescent.expand(trials, -1),
            "columns": identity.expand(trials, -1, -1),  # R, its columns as rows
            "v": torch.zeros_like(look),
            "g": look,
            "p": look,
            "level": look.real.new_zeros(trials),
        }

    def in_units(self, state: State, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The first snapshot's length, the factor into our units, and who hears anything."""
        level, is_audible = first_level(state["level"], x)
        unit = tensors.reciprocal(level) * (x.shape[-1] / self.regularization) ** 0.5
        return level, unit, is_audible

    def changes(self, state: State, new: State, is_audible: Tensor, feasible: FeasibleSet) -> State:
        """Silence carries no news, so it changes nothing."""
        w = feasible.to(torch.complex128).scaled(new["v"]).to(feasible.quiescent.dtype)
        vectors = {name: new[name] for name in ("v", "g", "p")} | {"w": w}
        return new | tensors.blend(is_audible, vectors, state)


@dataclass(frozen=True)
class Cg(ConjugateGradient):
    """Constrained conjugate gradients, after Wang and de Lamare (IET Signal Process. 4(6), 2010).
    It is written from memory, and not checked against their paper. From R = εI, v = 0, g = p = a:

        R ← λR + xxᴴ        u = λg + (1 − λ)a − x(xᴴv)        α = (pᴴu − η·pᴴg)/(pᴴRp)
        v ← v + αp          g′ = u − αRp                      p ← g′ + p·(g′ − g)ᴴg′/‖g‖²

    and w is v, scaled to wᴴa = γ. Ours: the form of α, and the start, in which ε is as in `Rls`.
    Rounding errors grow in w, though hardly in the SINR. One constraint only.
    """

    forgetting: float = 1.0
    eta: float = 0.5
    regularization: float = 30.0
    _rules = RULES["Cg"]
    search = {"regularization": REGULARIZATION, "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return "CG" if self.forgetting == 1 else f"CG, λ = {self.forgetting:g}"

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        level, unit, is_audible = self.in_units(state, snapshot.x)
        x = snapshot.x * unit.unsqueeze(-1)
        v, g, p = state["v"], state["g"], state["p"]
        kept = self.forgetting ** is_audible.double()
        columns = plus_outer(state["columns"], kept, x, x)
        u = torch.lerp(state["look"], g, self.forgetting) - x * tensors.inner(x, v).unsqueeze(-1)
        image = tensors.combine(p, columns)
        alpha = ratio(tensors.inner(p, u - self.eta * g), tensors.inner(p, image).real)
        residual = u - alpha * image
        beta = ratio(tensors.inner(residual - g, residual), tensors.norm(g).square())
        new = {"v": v + alpha * p, "g": residual, "p": residual + beta * p}
        return self.changes(state, new | {"columns": columns, "level": level}, is_audible, feasible)
