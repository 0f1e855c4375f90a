from dataclasses import dataclass

import torch

from torchbeam import tensors
from torchbeam.array import Array
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.spatial import Spatial
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.spectrum import capon_power


@dataclass(frozen=True)
class Reconstruction(Spatial, CovarianceBased):
    """Interference-plus-noise covariance reconstruction (Gu and Leshem, IEEE Trans. Signal
    Process. 60(7), 2012).

    R̃ = Σ ggᴴ/(gᴴR̂⁻¹g) over the directions g more than `sector_deg` from the look direction. R̃
    holds no wanted signal, so LCMV on it cannot cancel one. It assumes a calibrated `array`.
    Their second step, a correction of the steering vector, is left out: the constraints stay as
    given. `loading` is as in `Smi`, and only makes R̂ invertible.
    """

    array: Array
    sector_deg: float = 2.5
    oversampling: float = 8.0
    elevation_deg: float = 0.0
    loading: float = 1e-5
    forgetting: float = 1.0
    refresh: int = 1

    @property
    def title(self) -> str:
        return "Covariance reconstruction"

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        covariance = tensors.loaded(state["covariance"], max(self.loading, 1e-12))
        powers = capon_power(torch.linalg.cholesky_ex(covariance)[0], state["grid"][0])
        return {"w": self.weights_from(powers, state, feasible)}
