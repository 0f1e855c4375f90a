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
class Eigenspace(FromCovariance):
    """The eigenspace beamformer, after Feldman and Griffiths (IEEE Trans. Signal Process. 42(4),
    1994). It is written from memory, and not checked against their paper.

        w ∝ Σ eᵢeᵢᴴa/lᵢ,  over the k largest eigenvalues lᵢ of R̂, and scaled to wᴴa = γ

    k is `sources`, the wanted one included: one too few is ruinous. None counts them by MDL, which
    misses a weak signal. Ours: k is at most the number of snapshots, and k = 0 gives
    delay-and-sum. One constraint only.
    """

    sources: int | None = None
    _rules = RULES["Eigenspace"]
    search = {"sources": Range(1, 128, log=True), "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return f"Eigenspace, {self.sources} sources" if self.sources else "Eigenspace, MDL"

    def check(self, feasible: FeasibleSet) -> None:
        feasible.require_one(self)
        if (self.sources or 0) > feasible.sensors:
            raise ValueError(
                f"sources must be from 1 to the number of sensors, {feasible.sensors}; "
                f"got {self.sources}"
            )

    def weights_from(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        values = floored(sample.eigenvalues)
        snapshots = sample.effective_snapshots
        count = snapshots.clamp_max(self.sources) if self.sources else mdl(values, snapshots)
        is_kept = torch.arange(feasible.sensors, device=values.device) < count.unsqueeze(-1)
        rows = sample.eigenvectors.mT
        shares = tensors.correlate(rows, feasible.steering.expand(len(rows), -1))
        return feasible.scaled(tensors.combine(shares * (is_kept / values), rows))
