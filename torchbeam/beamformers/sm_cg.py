from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Snapshot
from torchbeam.beamformers.cg import ConjugateGradient
from torchbeam.beamformers.steps import plus_outer, ratio
from torchbeam.bounds import Bound, ParameterDependentBound, State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import REGULARIZATION

# An output within this share of δ² meets the bound already, whatever single precision makes of it.
_ON_THE_BOUND = 1e-5


@dataclass(frozen=True)
class SmCg(ConjugateGradient):
    """Set-membership conjugate gradients, after Wang and de Lamare (arXiv:1303.0890). It is written
    from memory, and not checked against their paper. From the start of `Cg`, if |y| ≥ δ:

        R ← R + λ₁xxᴴ       α = ((1 − η)pᴴg − λ₁·pᴴx·xᴴv)/(pᴴRp)
        v ← v + αp          g ← g − λ₁x(xᴴv) − αRp                p ← g − p·(pᴴRg)/(pᴴRp)

    and w is v, scaled to wᴴa = γ. The weight λ₁ is the one after which |y| = δ, held within
    `limits`. Ours: its closed form, the limits and the start. One constraint only.
    """

    bound: Bound = field(default_factory=ParameterDependentBound)
    eta: float = 0.5
    regularization: float = 15.0
    limits: Sequence[float] = (0.1, 0.999)
    _rules = RULES["SmCg"]
    search = {"regularization": REGULARIZATION}

    @property
    def title(self) -> str:
        return f"SM-CG, {self.bound.title}"

    def _weight(self, state: State, x: Tensor, image: Tensor, delta: Tensor) -> Tensor:
        """|y| = δ after the update reads |b| = |e + λ₁f|, a quadratic in λ₁."""
        v, p, look = state["v"], state["p"], state["look"]
        c = (1 - self.eta) * tensors.inner(p, state["g"])
        d = tensors.inner(p, image).real
        x_v, x_p = tensors.inner(x, v), tensors.inner(x, p)
        a_v, a_p = tensors.inner(look, v), tensors.inner(look, p)
        b = d * x_v + c * x_p
        e = delta * (d * a_v + c * a_p)
        f = delta * x_p.conj() * (a_v * x_p - a_p * x_v)
        gap = (tensors.squared(b) - tensors.squared(e)).clamp_min(0)
        half = (e.conj() * f).real
        root = gap / (half + (half.square() + tensors.squared(f) * gap).sqrt())
        return torch.where(gap <= _ON_THE_BOUND * tensors.squared(b), 0, root).clamp(*self.limits)

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        level, unit, is_audible = self.in_units(state, snapshot.x)
        x = snapshot.x * unit.unsqueeze(-1)
        v, g, p = state["v"], state["g"], state["p"]
        image = tensors.combine(p, state["columns"])
        delta = snapshot.delta * unit / tensors.norm(feasible.quiescent)
        weighted = x * self._weight(state, x, image, delta).unsqueeze(-1)
        columns = plus_outer(state["columns"], None, weighted, x)
        image = image + weighted * tensors.inner(x, p).unsqueeze(-1)
        curvature = tensors.inner(p, image).real
        u = g - weighted * tensors.inner(x, v).unsqueeze(-1)
        alpha = ratio(tensors.inner(p, u - self.eta * g), curvature)
        residual = u - alpha * image
        beta = ratio(tensors.inner(image, residual), curvature)
        new = {"v": v + alpha * p, "g": residual, "p": residual - beta * p}
        return self.changes(state, new | {"columns": columns, "level": level}, is_audible, feasible)
