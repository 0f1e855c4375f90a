from dataclasses import dataclass

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import Array
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.coarray import sum_of_waves
from torchbeam.beamformers.spatial import Spatial, inverse_on_grid
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, SECTOR_DEG, Range

# Each round of the search for log λ narrows its range to one part.
_ROUNDS, _PARTS, _LOG_RANGE = 17, 8, 40.0


def _least_multiplier(values: Tensor, power: Tensor, bound: Tensor) -> Tensor:
    """The least λ with Σ v·p·k²/(Σ p·k)² ≤ `bound`, where k = 1/(1 + λv). The left side falls."""
    low, width = torch.full_like(bound, -_LOG_RANGE), 2 * _LOG_RANGE
    cuts = torch.arange(1, _PARTS, dtype=bound.dtype, device=bound.device)
    values, power = values.unsqueeze(1), power.unsqueeze(1)
    for _ in range(_ROUNDS):
        width /= _PARTS
        kept = 1 / (1 + (low + width * cuts).exp().unsqueeze(-1) * values)
        passed = power * kept
        reached = (values * passed * kept).sum(-1) / passed.sum(-1) ** 2
        low = low + width * (reached > bound).sum(-1, keepdim=True, dtype=low.dtype)
    return (low + width).exp()


def _corrected(factor: Tensor, unwanted: Tensor, look: Tensor) -> Tensor:
    """â ∝ (R̂⁻¹ + λR̃)⁻¹a with aᴴâ = 1, for the least λ that meets the bound. R̂ = LLᴴ."""
    values, vectors = torch.linalg.eigh(factor.mH @ unwanted @ factor)
    values, row = values.clamp_min(0), look.conj().unsqueeze(1)
    shares = (row @ factor @ vectors)[:, 0].conj()
    bound = (row @ unwanted @ look.unsqueeze(-1))[:, 0].real
    multiplier = _least_multiplier(values, tensors.squared(shares), bound)
    steering = (factor @ (vectors @ (shares / (1 + multiplier * values)).unsqueeze(-1)))[..., 0]
    return steering / tensors.inner(look, steering).unsqueeze(-1)


@dataclass(frozen=True)
class Reconstruction(Spatial, CovarianceBased):
    """Interference-plus-noise covariance reconstruction (Gu and Leshem, IEEE Trans. Signal
    Process. 60(7), 2012).

    R̃ = Σ ggᴴ/(gᴴR̂⁻¹g) over the directions g more than `sector_deg` from the look direction. R̃
    holds no wanted signal, so LCMV on it cannot cancel one. It assumes a calibrated `array`.
    `loading` is as in `Smi`, and only makes R̂ invertible.

    `correct_steering` adds their second step, for one constraint: the gain γ then holds toward the
    â = a + e, with e ⊥ a, that has the least âᴴR̂⁻¹â of those with âᴴR̃â ≤ aᴴR̃a.
    """

    array: Array
    sector_deg: float = 2.5
    oversampling: float = 8.0
    elevation_deg: float = 0.0
    loading: float = 1e-5
    forgetting: float = 1.0
    refresh: int = 1
    correct_steering: bool = False
    _rules = RULES["Reconstruction"]
    search = {
        "sector_deg": SECTOR_DEG,
        "oversampling": (4.0, 8.0, 16.0, 32.0, 64.0),
        "loading": Range(1e-10, 1, log=True),
        "forgetting": FORGETTING,
    }

    @property
    def title(self) -> str:
        return "Covariance reconstruction" + ", corrected steering" * self.correct_steering

    def check(self, feasible: FeasibleSet) -> None:
        super().check(feasible)
        if self.correct_steering and feasible.count > 1:
            raise ValueError(
                f"correct_steering takes one steering vector, not {feasible.count} constraints; "
                "leave it off"
            )

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        covariance = tensors.loaded(state["covariance"], max(self.loading, 1e-12))
        factor, grid = torch.linalg.cholesky_ex(covariance)[0], state["grid"][0]
        powers = inverse_on_grid(factor, state, self.loading).reciprocal()
        if not self.correct_steering:
            return {"w": self.weights_from(powers, state, feasible)}
        exact = feasible.to(grid.dtype)
        look = exact.basis[:, 0].expand(len(powers), -1)
        unwanted = sum_of_waves(powers * ~state["protected"], state)
        # One NaN would make the eigensolver fail for every trial; `powers` keeps it visible.
        steering = _corrected(factor.nan_to_num(0, 0, 0), unwanted.nan_to_num(0, 0, 0), look)
        steering = steering / tensors.norm(steering).unsqueeze(-1)
        gain = tensors.inner(look, exact.quiescent).unsqueeze(-1)
        corrected = FeasibleSet(steering * gain, steering.unsqueeze(1))
        return {"w": self.weights_from(powers, state, corrected).to(feasible.basis.dtype)}
