from typing import Any

from torchbeam.array import Array
from torchbeam.beamformers.auto import is_auto
from torchbeam.beamformers.base import BuiltIn
from torchbeam.constraints import FeasibleSet


class ToldTheArray(BuiltIn):
    """Knows where the sensors are, through its field `array`."""

    array: Any  # an Array, or "auto" until a scene or a recording fills it in

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.array, Array) or is_auto(self.array)):
            raise ValueError(f'array must be a torchbeam.Array, or "auto"; got {self.array!r}')

    def check(self, feasible: FeasibleSet) -> None:
        if self.array.sensors != feasible.sensors:
            raise ValueError(
                f"array has {self.array.sensors} sensors, but the data has {feasible.sensors}"
            )
