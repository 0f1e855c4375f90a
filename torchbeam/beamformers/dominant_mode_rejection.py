from dataclasses import dataclass

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.from_covariance import FromCovariance
from torchbeam.beamformers.sample import Sample
from torchbeam.beamformers.source_count import floored, mdl
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range


@dataclass(frozen=True)
class DominantModeRejection(FromCovariance):
    """Dominant mode rejection, after Abraham and Owsley (OCEANS 1990); not checked against their
    paper. It is MVDR on R̂ with all but its k largest eigenvalues replaced by their mean s:

        w ∝ a − Σ (1 − s/lᵢ)·eᵢeᵢᴴa,  over those k, and scaled to wᴴa = γ

    k is `rank`. Give the number of interferers: a wanted signal among the k modes cancels itself.
    None takes MDL's count, which includes it. Ours: k is below the number of snapshots. One
    constraint only.
    """

    rank: int | None = None
    _rules = RULES["DominantModeRejection"]
    search = {"rank": Range(1, 128, log=True), "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return f"DMR, rank {self.rank}" if self.rank else "DMR, MDL"

    def check(self, feasible: FeasibleSet) -> None:
        feasible.require_one(self)
        if (self.rank or 0) >= feasible.sensors:
            raise ValueError(
                f"rank must be below the number of sensors, {feasible.sensors}; got {self.rank}"
            )

    def weights_from(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        values = floored(sample.eigenvalues)
        snapshots = sample.effective_snapshots
        count = (snapshots - 1).clamp_max(self.rank) if self.rank else mdl(values, snapshots)
        is_dominant = torch.arange(feasible.sensors, device=values.device) < count.unsqueeze(-1)
        noise = (values * ~is_dominant).sum(-1, keepdim=True) / (~is_dominant).sum(-1, keepdim=True)
        rows = sample.eigenvectors.mT
        look = feasible.steering.expand(len(rows), -1)
        rejected = tensors.correlate(rows, look) * (is_dominant * (1 - noise / values))
        return feasible.scaled(look - tensors.combine(rejected, rows))
