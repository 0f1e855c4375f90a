from dataclasses import dataclass
from typing import ClassVar

from torchbeam.beamformers.blockwise import Blockwise


@dataclass(frozen=True)
class DelayAndSum(Blockwise):
    """The fixed weights w_q: the shortest that meet the constraints."""

    refresh = 1 << 20
    search = {}
    adapts: ClassVar[bool] = False

    @property
    def title(self) -> str:
        return "Delay-and-sum"
