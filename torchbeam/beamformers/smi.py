from dataclasses import dataclass

import torch

from torchbeam import tensors
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range


@dataclass(frozen=True)
class Smi(CovarianceBased):
    """Sample matrix inversion: the LCMV closed form on R̂ + εI.

    ε is `loading` times the mean sensor power, so the data's scale does not matter. Without
    loading the weights are w_q while R̂ is singular, and a run that ends so is refused.
    A large `refresh` makes this the fast choice for one long stream.
    """

    loading: float = 0.03
    forgetting: float = 1.0
    refresh: int = 1
    _rules = RULES["Smi"]
    search = {"loading": Range(1e-10, 1e3, log=True), "forgetting": FORGETTING}
    differentiable = True

    @property
    def title(self) -> str:
        return "Loaded SMI" if self.loading else "SMI"

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        singular = torch.zeros(trials, dtype=torch.bool, device=feasible.basis.device)
        return super().start(feasible, trials) | {"singular": singular}

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        covariance = tensors.loaded(state["covariance"], self.loading)
        factor, singular = tensors.cholesky(covariance)
        if covariance.requires_grad:  # A failed factor would make the gradient NaN, though unused.
            identity = tensors.identity_like(covariance)
            factor, _ = tensors.cholesky(torch.where(singular[:, None, None], identity, covariance))
        w = torch.where(singular.unsqueeze(-1), feasible.quiescent, feasible.minimize(factor))
        return {"w": w, "singular": singular}
