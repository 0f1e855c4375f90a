from dataclasses import dataclass, field

from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Snapshot
from torchbeam.beamformers.jio import START_TITLES, Init, Jio
from torchbeam.beamformers.steps import excess, over_energy, rounding_floor
from torchbeam.bounds import Bound, ParameterDependentBound
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import RANK


@dataclass(frozen=True)
class JioSmSg(Jio):
    """Wang and de Lamare's set-membership reduced-rank beamformer (their Table 1).

    With T as [m, r], x̄ = Tᴴx, y = w̄ᴴx̄ and c = (1 − δ/|y|)·y*, a snapshot with |y| ≥ δ gives

        T ← T − c·Px·w̄ᴴ / (‖w̄‖²·xᴴPx)        w̄ ← w̄ − c·P̄x̄ / (x̄ᴴP̄x̄)

    Both steps use the old T and w̄. Each alone would bring |y| to δ, so together they overshoot.

    `init="identity"` is the printed start, T = [I; 0]. `init="subarray"` is ours: column j is
    the steering vector on the j-th of r groups of sensors, so that w starts at w_q.

    >>> former = JioSmSg(rank=5, bound=ParameterDependentBound(22, 0.99, noise_power=0.1))
    """

    rank: int = 5
    bound: Bound = field(default_factory=ParameterDependentBound)
    init: Init = "subarray"
    _rules = RULES["JioSmSg"]
    search = {"rank": RANK}
    differentiable = True

    @property
    def title(self) -> str:
        return f"JIO-SM-SG, {START_TITLES[self.init]}, {self.bound.title}"

    def step_sizes(
        self, snapshot: Snapshot, reduced_w: Tensor, free: Tensor, reduced_free: Tensor
    ) -> tuple[Tensor, Tensor]:
        beyond, floor = excess(snapshot), rounding_floor(snapshot.x)
        bank_step = over_energy(beyond, free, floor) * tensors.norm(reduced_w).pow(-2)
        return bank_step, over_energy(beyond, reduced_free, floor)
