from dataclasses import dataclass

import torch

from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import STEP


@dataclass(frozen=True)
class Sg(BuiltIn):
    """Frost's stochastic gradient: w ← P(w − μ·y*·x) + w_q (Proc. IEEE 60(8), 1972).

    `step` is μ, in units of 1/power: the default suits the paper's scenario only.
    """

    step: float = 3e-5
    _rules = RULES["Sg"]
    search = {"step": STEP}
    differentiable = True

    @property
    def title(self) -> str:
        return "SG"

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        error = self.step * snapshot.y.conj().unsqueeze(-1)
        return {"w": feasible.restore(torch.addcmul(state["w"], error, snapshot.x, value=-1))}
