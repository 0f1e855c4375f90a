from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.beamformers.steps import first_level
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import Range


@dataclass(frozen=True)
class MswfSg(BuiltIn):
    """The adaptive multistage Wiener filter (Honig and Goldstein, IEEE Trans. Commun. 50(6), 2002).

    From d₀ = w_qᴴx and x₀ = Px, each of `rank` − 1 stages averages p = d*·x, takes h = p/‖p‖ and
    passes on d = hᴴx and x − h·d. A backward pass sets each stage's gain ω = ‖p‖/ξ, where ξ is
    the averaged power of the error behind it. Averages use μ = max(1/i, `min_step`).
    """

    rank: int = 5
    min_step: float = 3e-3
    needs_output: ClassVar[bool] = False
    _rules = RULES["MswfSg"]
    # Each stage adds noise of its own, so the best rank is low even with many interferers.
    search = {"rank": Range(1, 24, log=True), "min_step": Range(1e-6, 0.5, log=True)}

    @property
    def title(self) -> str:
        return "MSWF-SG"

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        zeros = feasible.quiescent.real.new_zeros(trials)
        state = {"level": zeros, "heard": zeros}
        for n in range(self.rank - 1):
            state[f"p{n}"] = feasible.quiescent.new_zeros(trials, feasible.sensors)
            state[f"xi{n}"] = zeros
        return state

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        level, audible = first_level(state["level"], snapshot.x)
        heard = state["heard"] + audible
        step = tensors.reciprocal(heard).clamp_min(self.min_step) * audible
        keep = (1 - step).to(snapshot.x.dtype).unsqueeze(-1)
        x = snapshot.x * tensors.reciprocal(level).unsqueeze(-1)
        floor = tensors.rounding(x) * tensors.norm(x)
        look = feasible.quiescent / tensors.norm(feasible.quiescent).unsqueeze(-1)
        outputs, lengths = [tensors.inner(look, x)], []
        x = feasible.project(x)
        changed = {"level": level, "heard": heard}
        for n in range(self.rank - 1):
            # On the first snapshots nothing but rounding error reaches the later stages.
            live = tensors.norm(x) > floor
            p = (state[f"p{n}"] * keep).addcmul_((outputs[n].conj() * (step * live))[:, None], x)
            lengths.append(tensors.norm(p))
            to_unit = tensors.reciprocal(lengths[n])
            outputs.append(tensors.inner(p, x) * (to_unit * live))
            x.addcmul_((outputs[-1] * to_unit).unsqueeze(-1), p, value=-1)
            changed[f"p{n}"] = p
        error = outputs[-1]
        for n in reversed(range(self.rank - 1)):
            xi = changed[f"xi{n}"] = torch.lerp(state[f"xi{n}"], tensors.squared(error), step)
            error = outputs[n] - lengths[n] * tensors.reciprocal(xi) * error
        return changed

    def weights(self, state: State, feasible: FeasibleSet) -> Tensor:
        behind = feasible.quiescent.new_zeros(len(state["level"]), feasible.sensors)
        for n in reversed(range(self.rank - 1)):
            length = tensors.norm(state[f"p{n}"]).unsqueeze(-1)
            h = state[f"p{n}"] * tensors.reciprocal(length)
            blocked = behind - h * tensors.inner(h, behind).unsqueeze(-1)
            behind = (h - blocked) * (length * tensors.reciprocal(state[f"xi{n}"]).unsqueeze(-1))
        return feasible.restore(behind * -tensors.norm(feasible.quiescent).unsqueeze(-1))
