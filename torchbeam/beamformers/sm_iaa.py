from dataclasses import dataclass, field
from typing import Literal

import torch

from torchbeam import tensors
from torchbeam.array import Array
from torchbeam.beamformers.base import Snapshot
from torchbeam.beamformers.spatial import Spatial, grid_covariance, inverse_on_grid
from torchbeam.bounds import Bound, RateBound, State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import SECTOR_DEG, Range


@dataclass(frozen=True)
class SmIaa(Spatial):
    """Our fast-starting selective beamformer. It assumes a calibrated `array`.

    It keeps a power p for each direction g of a grid. A snapshot with |y| ≥ δ makes one round of
    the iterative adaptive approach (Yardibi et al., IEEE Trans. Aerosp. Electron. Syst. 46(1),
    2010) on that snapshot alone:

        R = Σ p·ggᴴ        p ← (1 − μ)·p + μ·|gᴴR⁻¹x / gᴴR⁻¹g|²

    with μ = max(4/(n + 3), 1/`memory`) at the n-th update. The weights are then formed as in
    `Reconstruction`. A spectrum needs far fewer snapshots than a covariance, but each update
    costs O(m³).
    """

    array: Array | Literal["auto"]
    bound: Bound = field(default_factory=RateBound)
    memory: int = 30
    sector_deg: float = 2.5
    oversampling: float = 4.0
    elevation_deg: float | Literal["auto"] = 0.0
    _rules = RULES["SmIaa"]
    search = {
        "memory": Range(1, 1000, log=True),
        "sector_deg": SECTOR_DEG,
        "oversampling": (1.0, 2.0, 4.0, 8.0, 16.0, 32.0),
    }

    @property
    def title(self) -> str:
        return f"SM-IAA, {self.bound.title}"

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        zeros = torch.zeros(trials, 1, dtype=torch.float64, device=feasible.basis.device)
        powers = zeros.expand(trials, len(self._directions[0]))
        return super().start(feasible, trials) | {"powers": powers, "updates": zeros}

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        grid, updates = state["grid"][0], state["updates"] + 1
        factor = grid_covariance(state["powers"], state)
        solved = tensors.solve_factored(factor, snapshot.x.to(grid.dtype).unsqueeze(-1))[..., 0]
        heard = tensors.squared(solved @ grid.mH) / inverse_on_grid(factor, state).square()
        powers = torch.lerp(state["powers"], heard, (4 / (updates + 3)).clamp_min(1 / self.memory))
        w = self.weights_from(powers, state, feasible)
        return {"w": w, "powers": powers, "updates": updates}
