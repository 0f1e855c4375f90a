from dataclasses import dataclass

from torchbeam.beamformers.robust_capon import SphereOfErrors
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, Range


@dataclass(frozen=True)
class WorstCase(SphereOfErrors):
    """Worst-case optimisation, after Vorobyov, Gershman and Luo (IEEE Trans. Signal Process. 51(2),
    2003); not checked against their paper.

        the least wᴴR̂w with wᴴa ≥ 1 + ε‖a‖‖w‖

    That is `RobustCapon` with the uncertainty ε², and it is solved so, without a cone program.
    Ours: w is scaled to wᴴa = γ, which leaves the SINR as it is. `epsilon` is a share of ‖a‖, so
    the ε = 3 of a paper with ‖a‖² = m = 10 is 0.9487 here. One constraint only.
    """

    epsilon: float = 0.4
    forgetting: float = 1.0
    refresh: int = 1
    _rules = RULES["WorstCase"]
    search = {"epsilon": Range(1e-3, 0.995, log=True), "forgetting": FORGETTING}

    @property
    def title(self) -> str:
        return f"Worst-case, ε = {self.epsilon:.3g}"

    @property
    def squared_radius(self) -> float:
        return self.epsilon**2
