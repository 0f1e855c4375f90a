import math
from dataclasses import dataclass, replace
from typing import Literal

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
# The loading limits a peak to about √loading of a beamwidth. "auto" puts so many points on that,
_POINTS_ON_A_PEAK = 2.0
# but no more than this in all, beyond which a large array's grid would not fit the memory.
_MOST_DIRECTIONS = 8192
_WARNED_LOSS_DB = 1.0
_CHECKED_TRIALS = 8
# Of the spectrum: low enough to lie between the peaks, but above its chance dips.
_NOISE_QUANTILE = 0.25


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

    A strong interferer's peak is narrow, and a grid that misses it costs many dB. `oversampling` is
    the grid's points to a beamwidth. "auto" is ours: fine enough for the narrowest peak that the
    loading lets through. A run warns if a finer grid would have gained over 1 dB.

    `correct_steering` adds their second step, for one constraint: the gain γ then holds toward the
    â = a + e, with e ⊥ a, that has the least âᴴR̂⁻¹â of those with âᴴR̃â ≤ aᴴR̃a.
    """

    array: Array | Literal["auto"]
    sector_deg: float = 2.5
    oversampling: float | Literal["auto"] = 8.0  # type: ignore[assignment]
    elevation_deg: float | Literal["auto"] = 0.0
    loading: float = 1e-5
    forgetting: float = 1.0
    refresh: int = 1
    correct_steering: bool = False
    _rules = RULES["Reconstruction"]
    search = {
        "sector_deg": SECTOR_DEG,
        "oversampling": (8.0, 32.0, "auto"),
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

    def points_a_beamwidth(self) -> float:
        if self.oversampling != "auto":
            return self.oversampling
        wanted = _POINTS_ON_A_PEAK / math.sqrt(max(self.loading, 1e-12))
        return max(8.0, min(wanted, _MOST_DIRECTIONS / self.beamwidths()))

    def doubts(self, state: State, feasible: FeasibleSet) -> list[str]:
        """What these weights let through beyond those of the "auto" grid, against the noise.

        It must show both in the output power, which chance moves if the signal is strong, and in
        what their difference passes, which errors of the array raise.
        """
        own = replace(self, correct_steering=False)
        fine = replace(own, oversampling="auto")
        if self.points_a_beamwidth() >= fine.points_a_beamwidth():
            return []
        trials = min(len(state["covariance"]), _CHECKED_TRIALS)
        some = torch.arange(trials, device=feasible.basis.device)
        state = tensors.take(state, some)
        feasible = feasible.take(some).to(torch.complex128)
        fine_state = fine.constants(feasible) | {"covariance": state["covariance"]}
        factor, powers = fine._spectrum(fine_state)
        best = fine.weights_from(powers, fine_state, feasible)
        weights = own.solve(state, feasible)["w"]

        def passed(w: Tensor) -> Tensor:
            return tensors.norm(tensors.combine(w.conj(), factor)).square()

        leak = torch.minimum(passed(weights) - passed(best), passed(weights - best)).clamp_min(0)
        noise = powers.quantile(_NOISE_QUANTILE, -1) * tensors.norm(best).square()
        loss_db = float(10 * (1 + leak / noise).log10().nanmean())
        if not loss_db > _WARNED_LOSS_DB:
            return []
        return [
            f"the grid of Reconstruction is too coarse for these interferers, which costs about "
            f"{loss_db:.0f} dB; set its oversampling to auto"
        ]

    def _spectrum(self, state: State) -> tuple[Tensor, Tensor]:
        """The Cholesky factor of R̂, and Capon's spectrum on the grid."""
        covariance = tensors.loaded(state["covariance"], max(self.loading, 1e-12))
        factor = torch.linalg.cholesky_ex(covariance)[0]
        return factor, inverse_on_grid(factor, state, self.loading).reciprocal()

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        factor, powers = self._spectrum(state)
        if not self.correct_steering:
            return {"w": self.weights_from(powers, state, feasible)}
        exact = feasible.to(factor.dtype)
        look = exact.basis[:, 0].expand(len(powers), -1)
        unwanted = sum_of_waves(powers * ~state["protected"], state)
        # One NaN would make the eigensolver fail for every trial; `powers` keeps it visible.
        steering = _corrected(factor.nan_to_num(0, 0, 0), unwanted.nan_to_num(0, 0, 0), look)
        steering = steering / tensors.norm(steering).unsqueeze(-1)
        gain = tensors.inner(look, exact.quiescent).unsqueeze(-1)
        corrected = FeasibleSet(steering * gain, steering.unsqueeze(1), steering)
        return {"w": self.weights_from(powers, state, corrected).to(feasible.basis.dtype)}
