from dataclasses import dataclass

import torch

from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.beamformers.steps import excess, over_energy, rounding_floor
from torchbeam.bounds import Bound, State
from torchbeam.constraints import FeasibleSet


@dataclass(frozen=True)
class SmSg(BuiltIn):
    """Full-rank set-membership SG: if |y| ≥ δ, w ← w − (1 − δ/|y|)·y*·Px/(xᴴPx).

    This is the shortest feasible step after which |wᴴx| = δ.
    """

    bound: Bound
    search = {}  # Its bound has all the settings.
    differentiable = True

    @property
    def title(self) -> str:
        return f"SM-SG, {self.bound.title}"

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        free = feasible.project(snapshot.x)
        step = over_energy(excess(snapshot), free, rounding_floor(snapshot.x))
        return {
            "w": feasible.restore(torch.addcmul(state["w"], step.unsqueeze(-1), free, value=-1))
        }
