from dataclasses import dataclass
from typing import Any, Literal

import torch

from torchbeam import tensors
from torchbeam.beamformers.auto import AUTO, is_auto
from torchbeam.beamformers.base import is_shipped
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range

# It only keeps a singular covariance invertible.
_NEGLIGIBLE_LOADING = 1e-12


@dataclass(frozen=True)
class Smi(CovarianceBased):
    """Sample matrix inversion: the LCMV closed form on R̂ + εI.

    ε is `loading` times the mean sensor power, so the data's scale does not matter. Without
    loading the weights are w_q while R̂ is singular, and a run that ends so is refused.
    With `loading_per="noise"`, ε is `loading` times `noise_power`, as papers have it (often 10),
    and so does not grow with the interference. It is then told the noise power: by default, "auto".
    A large `refresh` makes this the fast choice for one long stream.
    """

    loading: float = 0.03
    forgetting: float = 1.0
    refresh: int = 1
    loading_per: Literal["power", "noise"] = "power"
    noise_power: float | Literal["auto"] | None = None
    _rules = RULES["Smi"]
    search = {"loading": Range(1e-10, 1e6, log=True), "forgetting": FORGETTING}
    differentiable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.keeps_counts and self.noise_power is None:
            object.__setattr__(self, "noise_power", AUTO)
        if self.keeps_counts or not is_shipped(self):  # A subclass may have its own use for it.
            return
        if not (self.noise_power is None or is_auto(self.noise_power)):
            raise ValueError("noise_power goes with loading_per=noise; set that, or leave it out")
        object.__setattr__(self, "noise_power", None)

    @property
    def keeps_counts(self) -> bool:
        return self.loading_per == "noise"

    @property
    def title(self) -> str:
        if self.keeps_counts and self.loading:
            return f"Loaded SMI, {self.loading:g} × noise"
        return "Loaded SMI" if self.loading > _NEGLIGIBLE_LOADING else "SMI"

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        singular = torch.zeros(trials, dtype=torch.bool, device=feasible.basis.device)
        return super().start(feasible, trials) | {"singular": singular}

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        loading: Any = self.loading
        if self.keeps_counts:
            to_unit = state["weight"] * tensors.reciprocal(
                tensors.mean_diagonal(state["covariance"])
            )
            loading = (loading * self.noise_power * to_unit)[:, None, None]
        covariance = tensors.loaded(state["covariance"], loading)
        factor, singular = tensors.cholesky(covariance)
        if covariance.requires_grad:  # A failed factor would make the gradient NaN, though unused.
            identity = tensors.identity_like(covariance)
            factor, _ = tensors.cholesky(torch.where(singular[:, None, None], identity, covariance))
        w = torch.where(singular.unsqueeze(-1), feasible.quiescent, feasible.minimize(factor))
        return {"w": w, "singular": singular}
