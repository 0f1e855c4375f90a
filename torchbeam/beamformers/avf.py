from dataclasses import dataclass
from typing import ClassVar

from torchbeam import tensors
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, RANK


@dataclass(frozen=True)
class Avf(CovarianceBased):
    """The auxiliary-vector filter (Pados and Karystinos, IEEE Trans. Signal Process. 49(2), 2001).

    From w_q, `rank` − 1 rounds of g = PR̂w and w ← w − g·(gᴴR̂w)/(gᴴR̂g), until g vanishes.
    """

    rank: int = 5
    forgetting: float = 1.0
    refresh: int = 1
    inverts: ClassVar[bool] = False
    _rules = RULES["Avf"]
    search = {"rank": RANK, "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return "AVF"

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        columns = state["covariance"].mT
        # gᴴR̂g grows with the sixth power of the data, so R̂ is applied at unit power.
        unit = tensors.reciprocal(tensors.mean_diagonal(columns)).unsqueeze(-1)
        w = feasible.quiescent.expand(len(columns), -1)
        gradient = tensors.combine(w, columns) * unit
        for _ in range(self.rank - 1):
            g = feasible.project(gradient)
            image = tensors.combine(g, columns) * unit
            live = tensors.norm(g) > tensors.rounding(g) * tensors.norm(gradient)
            curvature = tensors.inner(g, image).real.clamp_min(0)
            step = (tensors.norm(g).square() * tensors.reciprocal(curvature) * live).unsqueeze(-1)
            w, gradient = w - step * g, gradient - step * image
        return {"w": feasible.restore(w)}
