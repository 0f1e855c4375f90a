from dataclasses import dataclass

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.sample import Sums
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range

# Only a CPU stops sooner, because testing for convergence would wait for a device.
_NEWTON_ROUNDS = 10
_SETTLED = 1e-12  # the relative change of ν
_LEAST_LOADING = 1e-9  # of the sensors' power


class _Factored:
    """Works with I + νR̂ through a Cholesky factor for each ν. Alone, that is the faster way."""

    def __init__(self, sums: Sums, feasible: FeasibleSet) -> None:
        self._feasible = feasible
        self._covariance = tensors.loaded(sums.state["covariance"], 0.0)
        self._look = feasible.basis.mT.to(self._covariance.dtype)
        self._factor = tensors.identity_like(self._covariance).expand_as(self._covariance)

    def set(self, nu: Tensor) -> None:
        loaded = tensors.add_to_diagonal(nu[:, None, None] * self._covariance, torch.ones_like(nu))
        self._factor = torch.linalg.cholesky_ex(loaded)[0]

    def length_and_slope(self) -> tuple[Tensor, Tensor]:
        """‖z‖ and zᴴ(I + νR̂)⁻¹R̂z, for z = (I + νR̂)⁻¹a."""
        z = tensors.solve_factored(self._factor, self._look)
        slope = z.mH @ tensors.solve_factored(self._factor, self._covariance @ z)
        return tensors.norm(z[..., 0]), slope[:, 0, 0].real

    def weights(self) -> Tensor:
        return self._feasible.minimize(self._factor)


class _Diagonal:
    """The same through the eigenvectors, which serve every ν and every other method."""

    def __init__(self, sums: Sums, feasible: FeasibleSet) -> None:
        self._feasible = feasible
        self._values, vectors = sums.eigen()
        self._rows = vectors.mT
        look = feasible.basis[:, 0].to(vectors.dtype)
        self._shares = tensors.correlate(self._rows, look.expand(len(vectors), -1))
        self._powers = tensors.squared(self._shares)
        self._inverse = torch.ones_like(self._values)

    def set(self, nu: Tensor) -> None:
        self._inverse = (nu.unsqueeze(-1) * self._values).add_(1).reciprocal_()

    def length_and_slope(self) -> tuple[Tensor, Tensor]:
        powers = self._powers * self._inverse.square()
        return powers.sum(-1).sqrt(), (powers * self._values * self._inverse).sum(-1)

    def weights(self) -> Tensor:
        z = tensors.combine(self._shares * self._inverse, self._rows)
        return self._feasible.to(z.dtype).scaled(z).to(self._feasible.basis.dtype)


class SphereOfErrors(CovarianceBased):
    """Protects any signal whose steering vector â has ‖â − a‖² ≤ `squared_radius`·‖a‖².

    That is SMI with the loading 1/ν for which ‖(I + νR̂)⁻¹a‖² = `squared_radius`·‖a‖².
    """

    @property
    def squared_radius(self) -> float:
        raise NotImplementedError

    def check(self, feasible: FeasibleSet) -> None:
        feasible.require_one(self)

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        return self.solve_shared(Sums(state), state, feasible)

    def solve_shared(self, sums: Sums, state: State, feasible: FeasibleSet) -> State:
        loaded = (_Diagonal if sums.is_eigen_shared else _Factored)(sums, feasible)
        covariance = state["covariance"]
        nu = covariance.real.new_zeros(len(covariance))
        may_stop = covariance.is_cpu and torch.is_inference_mode_enabled()
        for _ in range(_NEWTON_ROUNDS):
            # 1/‖z‖ is concave in ν, so Newton's steps on it approach the root from below.
            length, slope = loaded.length_and_slope()
            excess = length * self.squared_radius**-0.5 - 1
            step = length.square() * excess / slope.clamp_min(1e-300)
            before = nu
            nu = (nu + step).clamp(0, 1 / _LEAST_LOADING)
            if may_stop and bool(((nu - before).abs() <= _SETTLED * nu).all()):
                break
            loaded.set(nu)
        return {"w": loaded.weights()}


@dataclass(frozen=True)
class RobustCapon(SphereOfErrors):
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

    @property
    def squared_radius(self) -> float:
        return self.uncertainty
