from dataclasses import dataclass, field

from torchbeam.beamformers.rls import RlsRecursion
from torchbeam.bounds import Bound, RateBound
from torchbeam.settings.parameters import RULES


@dataclass(frozen=True)
class SmRls(RlsRecursion):
    """Our selective RLS: the update of `Rls`, made only when |y| ≥ δ.

    With the rate bound it needs neither a noise power nor the array's geometry, and the data's
    scale does not matter. `forgetting` acts once per update, not once per snapshot.

    >>> former = SmRls(bound=RateBound(0.17))
    """

    bound: Bound = field(default_factory=RateBound)
    forgetting: float = 1.0
    regularization: float = 15.0
    _rules = RULES["SmRls"]
    differentiable = True

    @property
    def title(self) -> str:
        memory = "" if self.forgetting == 1 else f", λ = {self.forgetting:g}"
        return f"SM-RLS{memory}, {self.bound.title}"
