from dataclasses import dataclass

from torch import Tensor

from torchbeam.beamformers.base import Snapshot
from torchbeam.beamformers.jio import START_TITLES, Init, Jio
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import RANK, STEP


@dataclass(frozen=True)
class JioSg(Jio):
    """Reduced-rank JIO with fixed steps: Wang and de Lamare's (11) and (12) on every snapshot.

        T ← T − μ_T·y*·Px·w̄ᴴ        w̄ ← w̄ − μ_w̄·y*·P̄x̄

    `projection_step` is μ_T and `step` is μ_w̄, in units of 1/power: the defaults suit the
    paper's scenario only. `init` is as in `JioSmSg`.
    """

    rank: int = 5
    projection_step: float = 1.5e-5
    step: float = 2e-4
    init: Init = "subarray"
    _rules = RULES["JioSg"]
    search = {"rank": RANK, "projection_step": STEP, "step": STEP}
    differentiable = True

    @property
    def title(self) -> str:
        return f"JIO-SG, {START_TITLES[self.init]}"

    def step_sizes(
        self, snapshot: Snapshot, reduced_w: Tensor, free: Tensor, reduced_free: Tensor
    ) -> tuple[Tensor, Tensor]:
        error = snapshot.y.conj_physical()
        return self.projection_step * error, self.step * error
