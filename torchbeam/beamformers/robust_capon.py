from dataclasses import dataclass

import torch

from torchbeam import tensors
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range

# Only a CPU stops sooner, because testing for convergence would wait for a device.
_NEWTON_ROUNDS, _SETTLED = 10, 1e-12
_LEAST_LOADING = 1e-9


@dataclass(frozen=True)
class RobustCapon(CovarianceBased):
    """The robust Capon beamformer (Li, Stoica and Wang, IEEE Trans. Signal Process. 51(7), 2003).

    It protects any signal whose steering vector â has ‖â − a‖² ≤ `uncertainty`·‖a‖². That is SMI
    with the loading 1/ν for which ‖(I + νR̂)⁻¹a‖² = `uncertainty`·‖a‖², so the loading rises with
    the wanted signal's power. The weights are scaled to wᴴa = γ. One constraint only.
    """

    uncertainty: float = 0.15
    forgetting: float = 1.0
    refresh: int = 1
    _rules = RULES["RobustCapon"]
    search = {"uncertainty": Range(1e-6, 0.99, log=True), "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return "Robust Capon"

    def check(self, feasible: FeasibleSet) -> None:
        if feasible.count > 1:
            raise ValueError(
                f"constraints: RobustCapon takes one steering vector, not {feasible.count} "
                "constraints; use Smi or Rls"
            )

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        covariance = tensors.loaded(state["covariance"], 0.0)
        identity, look = tensors.identity_like(covariance), feasible.basis.mT.to(covariance.dtype)
        nu = covariance.real.new_zeros(len(covariance))
        factor = identity.expand_as(covariance)
        may_stop = covariance.is_cpu and torch.is_inference_mode_enabled()
        for _ in range(_NEWTON_ROUNDS):
            # 1/‖z‖ is concave in ν, so Newton's steps on it approach the root from below.
            z = tensors.solve_factored(factor, look)
            length = tensors.norm(z[..., 0])
            slope = (z.mH @ tensors.solve_factored(factor, covariance @ z))[:, 0, 0].real
            step = length.square() * (length * self.uncertainty**-0.5 - 1) / slope.clamp_min(1e-300)
            before, nu = nu, (nu + step).clamp(0, 1 / _LEAST_LOADING)
            if may_stop and bool(((nu - before).abs() <= _SETTLED * nu).all()):
                break
            factor, _ = torch.linalg.cholesky_ex(
                tensors.add_to_diagonal(nu[:, None, None] * covariance, torch.ones_like(nu))
            )
        return {"w": feasible.minimize(factor)}
