from dataclasses import dataclass

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.from_covariance import FromCovariance
from torchbeam.beamformers.sample import Sample
from torchbeam.beamformers.source_count import FLOOR
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, RANK


@dataclass(frozen=True)
class Mswf(FromCovariance):
    """The exact multistage Wiener filter, after Goldstein, Reed and Scharf (IEEE Trans. Inf. Theory
    44(7), 1998), in its Krylov form. It is from memory, and not checked against their paper.

        w ∝ T(TᴴR̂T)⁻¹Tᴴa,  where T spans a, R̂a, … R̂^(rank − 1)·a; scaled to wᴴa = γ

    Rank 1 is delay-and-sum, and from the number of sources on it behaves as unloaded SMI. Ours: T
    is kept orthonormal, and TᴴR̂T is loaded by 10⁻⁹ of the sensors' power. One constraint only.
    """

    rank: int = 5
    _rules = RULES["Mswf"]
    search = {"rank": RANK, "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return f"MSWF, rank {self.rank}"

    def check(self, feasible: FeasibleSet) -> None:
        super().check(feasible)
        feasible.require_one(self)

    def weights_from(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        columns = tensors.loaded(sample.covariance, 0.0).mT
        look = feasible.steering / tensors.norm(feasible.steering).unsqueeze(-1)
        basis = look.expand(len(columns), -1).unsqueeze(1)  # T, its columns as rows
        images = [tensors.combine(basis[:, 0], columns)]
        for _ in range(self.rank - 1):
            new = images[-1]
            for _ in range(2):  # The second pass takes off what rounding has left.
                new = new - tensors.combine(tensors.correlate(basis, new), basis)
            length = tensors.norm(new).unsqueeze(-1)
            new = new * tensors.reciprocal(length) * (length > FLOOR)
            basis = torch.cat([basis, new.unsqueeze(1)], 1)
            images.append(tensors.combine(new, columns))
        reduced = basis.conj() @ torch.stack(images, -1)
        identity = tensors.identity_like(reduced)
        factor = torch.linalg.cholesky_ex(reduced + FLOOR * identity)[0]
        # Tᴴa is the first unit vector.
        reduced_w = tensors.solve_factored(factor, identity[:, :1])[..., 0]
        return feasible.scaled(tensors.combine(reduced_w, basis))
