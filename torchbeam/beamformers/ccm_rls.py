from dataclasses import dataclass

import torch

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.beamformers.steps import first_level, plus_outer, ratio
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range


@dataclass(frozen=True)
class CcmRls(BuiltIn):
    """Constrained constant-modulus RLS, after de Lamare and Sampaio-Neto (IEEE Commun. Lett. 9(4),
    2005). It is written from memory, and not checked against their paper. With z = y*·x, it is the
    least Σ λ^age·|wᴴz − 1|² with wᴴa = γ. From Q = I/ε and d = 0:

        Q ← (Q − QzzᴴQ/(λ + zᴴQz))/λ        d ← λd + z        w = Qd + Qa(γ* − aᴴQd)/(aᴴQa)

    Ours: ε is as in `Rls`, and x is first divided by `modulus`, as in `CcmSg`. It suits a signal of
    constant modulus, and one that is told wrongly costs much. One constraint only.
    """

    forgetting: float = 0.998
    regularization: float = 30.0
    modulus: float = 1.0
    _rules = RULES["CcmRls"]
    # z grows with the square of the data, so ε may have to be far larger than for `Rls`.
    search = {"regularization": Range(1e-5, 1e9, log=True), "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return "CCM-RLS"

    def check(self, feasible: FeasibleSet) -> None:
        feasible.require_one(self)

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        w = feasible.quiescent.expand(trials, -1)
        identity = torch.eye(feasible.sensors, dtype=torch.complex128, device=w.device)
        return {
            "w": w,
            "columns": identity.expand(trials, -1, -1),  # εQ, its columns as rows
            "d": identity.new_zeros(w.shape),
            "level": identity.real.new_zeros(trials),
        }

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        exact = feasible.to(torch.complex128)
        x = snapshot.x.to(torch.complex128) / self.modulus
        z = snapshot.y.conj().unsqueeze(-1) * x / self.modulus
        level, is_audible = first_level(state["level"], x)
        inverse_loading = tensors.reciprocal(level).square() * exact.sensors / self.regularization
        kept = self.forgetting ** is_audible.double()  # Silence makes nothing older.
        image = tensors.combine(z, state["columns"])
        gain = inverse_loading / (kept + inverse_loading * tensors.inner(z, image).real)
        columns = plus_outer(state["columns"], 1 / kept, image * -(gain / kept)[:, None], image)
        columns = (columns + columns.mH) / 2  # Forgetting makes any other part grow for ever.
        d = kept.unsqueeze(-1) * state["d"] + z
        free = tensors.combine(d, columns) * inverse_loading.unsqueeze(-1)
        look = exact.steering.expand_as(d)
        along = tensors.combine(look, columns)
        missing = tensors.inner(look, exact.quiescent - free)
        w = free + along * ratio(missing, tensors.inner(look, along).real)
        return {"w": w.to(state["w"].dtype), "columns": columns, "d": d, "level": level}
