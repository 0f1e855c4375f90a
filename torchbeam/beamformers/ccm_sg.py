from dataclasses import dataclass

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import Range


@dataclass(frozen=True)
class CcmSg(BuiltIn):
    """The constrained constant-modulus gradient, after de Lamare and Sampaio-Neto (IEEE Commun.
    Lett. 9(4), 2005). It is written from memory, and not checked against their paper.

        w ← P(w − μ(|y|² − 1)·y*·x) + w_q

    Ours: x and y are first divided by `modulus`, the wanted signal's amplitude at the output, which
    it is told and most rivals are not. The step is cubic in the data, so it diverges easily; the
    default suits the paper's scenario only.
    """

    step: float = 3e-5
    modulus: float = 1.0
    _rules = RULES["CcmSg"]
    # It goes as 1/power², and so needs twice the decades of `Sg`'s.
    search = {"step": Range(1e-22, 1, log=True)}

    @property
    def title(self) -> str:
        return "CCM-SG"

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        y = snapshot.y / self.modulus
        push = self.step / self.modulus * (tensors.squared(y) - 1) * y.conj()
        return {"w": feasible.restore(state["w"] - push.unsqueeze(-1) * snapshot.x)}
