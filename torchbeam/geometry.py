"""An array and its constraints as a config describes them. Torch loads only on building."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from torchbeam.settings import checks
from torchbeam.settings.checks import COUNT, FINITE, NOTHING, POSITIVE, list_of, one_of
from torchbeam.settings.plain import replace_numpy

if TYPE_CHECKING:
    from torchbeam.array import Array
    from torchbeam.constraints import Constraints

# Beyond these, the squared length of the weights is out of the range of single precision.
_GAIN = checks.number(
    "a number other than 0, of a size from 1e-15 to 1e15", lambda v: 1e-15 <= abs(v) <= 1e15
)
_POINT = checks.Rule(
    "[x, y] or [x, y, z]", lambda point: list_of(FINITE).holds(point) and len(point) in (2, 3)
)


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """`positions`, if given, replaces the other fields. Lengths share one unit."""

    geometry: str = "linear"
    sensors: int = 64
    spacing: float = 0.5  # between neighbours
    rows: int | None = None  # of a rectangular array
    radius: float | None = None  # of a circular array, in place of spacing
    positions: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        replace_numpy(self)
        checks.require("positions", self.positions, list_of(_POINT) | NOTHING)
        if self.positions is not None:
            object.__setattr__(self, "sensors", len(self.positions))
        rules = {
            "geometry": one_of("linear", "circular", "rectangular"),
            "sensors": checks.whole(2),
            "spacing": POSITIVE,
            "rows": COUNT | NOTHING,
            "radius": POSITIVE | NOTHING,
        }
        checks.require_all(vars(self), rules)
        if self.positions is not None:
            return
        for name, shape in (("rows", "rectangular"), ("radius", "circular")):
            if getattr(self, name) is not None and self.geometry != shape:
                raise ValueError(f"{name} goes with geometry={shape}, not {self.geometry}")
        if self.geometry == "rectangular" and (self.rows is None or self.sensors % self.rows):
            raise ValueError(f"rows must divide the {self.sensors} sensors; got {self.rows}")

    def array(self, wavelength: float = 1.0) -> "Array":
        from torchbeam.array import Array

        if self.positions is not None:
            return Array([[v / wavelength for v in (*point, 0)[:3]] for point in self.positions])
        if self.geometry == "circular":
            radius = self.radius or self.spacing / (2 * math.sin(math.pi / self.sensors))
            return Array.circular(self.sensors, radius / wavelength)
        rows = self.rows or 1
        return Array.rectangular(rows, self.sensors // rows, self.spacing / wavelength)


@dataclass(frozen=True, kw_only=True)
class Beam:
    """What the weights must do, beside passing the look direction with the gain `gamma`."""

    gamma: float = 1.0
    looks_deg: Sequence[float] = ()  # further azimuths to pass
    nulls_deg: Sequence[float] = ()
    derivatives: int = 0  # of the response at the look direction, held at zero

    def __post_init__(self) -> None:
        replace_numpy(self)
        rules = {
            "gamma": _GAIN,
            "looks_deg": list_of(FINITE),
            "nulls_deg": list_of(FINITE),
            "derivatives": one_of(0, 1, 2),
        }
        checks.require_all(vars(self), rules)

    def constraints(
        self, array: "Array", look_deg: float, elevation_deg: float = 0.0
    ) -> "Constraints":
        import torch

        from torchbeam.array import Array, centred
        from torchbeam.constraints import Constraints

        looks = [look_deg, *self.looks_deg]
        columns = [*array.steering([*looks, *self.nulls_deg], elevation_deg)]
        for order in range(1, self.derivatives + 1):
            columns.append(array.steering_derivative(look_deg, elevation_deg, order=order))
        # Looks pass in phase at the array's centre. In phase at one end, close ones would fight.
        offset = Array(centred(array)).steering(looks, elevation_deg)[:, 0]
        offset = offset / array.steering(looks, elevation_deg)[:, 0]
        response = torch.zeros(len(columns), dtype=torch.complex128)
        response[: len(looks)] = self.gamma * offset / offset[0]
        return Constraints(torch.stack(columns, -1), response)
