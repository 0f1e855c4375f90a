from dataclasses import dataclass

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.from_covariance import FromCovariance
from torchbeam.beamformers.sample import Sample
from torchbeam.beamformers.source_count import FLOOR
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES


@dataclass(frozen=True)
class Shrinkage(FromCovariance):
    """Loading by Ledoit and Wolf's shrinkage, after Du, Li and Stoica (IEEE Trans. Aerosp.
    Electron. Syst. 46(1), 2010); not checked against their paper. After n snapshots, with
    Frobenius norms:

        ν = tr R̂/m        ρ = (mean ‖x‖⁴ − ‖R̂‖²)/n        s = min(ρ/‖R̂ − νI‖², 1)

    The weights are LCMV on sνI + (1 − s)R̂. The loading fades as 1/n, so with a look error more
    data makes it worse. It has nothing to tune, and takes no forgetting. Ours: s is at least 10⁻⁹,
    and where only a covariance is given, mean ‖x‖⁴ is that of Gaussian data.
    """

    _rules = RULES["Shrinkage"]
    search = {}

    def weights_from(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        power = tensors.mean_diagonal(sample.covariance)
        covariance = sample.covariance / power[:, None, None]  # So that ν = 1.
        squared_norm = tensors.norm(covariance.flatten(1)).square()
        scatter = (sample.fourth_moment / power / power - squared_norm) / sample.effective_snapshots
        distance = (squared_norm - feasible.sensors).clamp_min(FLOOR)
        share = (scatter / distance).clamp(FLOOR, 1)
        shrunk = tensors.add_to_diagonal((1 - share)[:, None, None] * covariance, share)
        return feasible.minimize(torch.linalg.cholesky_ex(shrunk)[0])
