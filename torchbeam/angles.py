"""The angles that a user reads and writes: our azimuths, or those from a line's broadside."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from torchbeam.settings.checks import one_of
from torchbeam.settings.messages import Refusal, Remedy, key, setting

if TYPE_CHECKING:
    from torchbeam.array import Array
    from torchbeam.geometry import Beam

ANGLES = one_of("azimuth", "broadside")


@dataclass(frozen=True)
class Angles:
    """From broadside, angles are positive toward the last sensor, as in MATLAB."""

    from_broadside: bool = False
    axis_deg: float | None = None  # a line's azimuth, in [0°, 180°)
    sign: float = 1.0  # +1 if the last sensor lies opposite to that azimuth

    @classmethod
    def of(cls, array: "Array", kind: str = "azimuth") -> "Angles":
        from torchbeam.array import direction, line_azimuth

        axis = line_azimuth(array)
        if axis is None and kind == "broadside":
            plain = Remedy.to_set("angles", "azimuth")
            text = f"{setting('angles', kind)} needs sensors on a level line; use {plain}"
            raise Refusal(text, plain)
        along = (array.positions[-1] - array.positions[0]) @ direction(axis or 0.0)
        return cls(kind == "broadside", axis, -1.0 if along > 0 else 1.0)

    def after_dropping(self, left: "Array") -> "Angles":
        """For the sensors that are left, which may be a line where the whole was a plane."""
        plain = Angles.of(left)
        return self if plain.axis_deg == self.axis_deg else plain

    def azimuth(self, angle: float, name: str) -> float:
        """What the user means by `angle`."""
        if not self.from_broadside:
            return float(angle)
        if abs(angle) > 90:
            raise ValueError(
                f"{key(name)} must be from -90 to 90 with {setting('angles', 'broadside')}; got "
                f"{angle:g}"
            )
        return (self.axis_deg or 0.0) + 90 + self.sign * angle

    def beam(self, beam: "Beam") -> "Beam":
        looks, nulls = (
            [self.azimuth(angle, f"constraints.{name}") for angle in getattr(beam, name)]
            for name in ("looks_deg", "nulls_deg")
        )
        return replace(beam, looks_deg=looks, nulls_deg=nulls)

    def folded(self, azimuth: float) -> float:
        """The azimuth within the array's range that it hears as this one."""
        offset = 180 - (180 - azimuth + (self.axis_deg or 0.0)) % 360
        return offset if self.axis_deg is None else self.axis_deg + abs(offset)

    def shown(self, azimuth: float) -> float:
        if not self.from_broadside:
            return azimuth
        return self.sign * (self.folded(azimuth) - (self.axis_deg or 0.0) - 90) + 0.0

    @property
    def azimuth_range(self) -> tuple[float, float]:
        """The azimuths that the array can tell apart: a line confuses its two sides."""
        return (-180.0, 180.0) if self.axis_deg is None else (self.axis_deg, self.axis_deg + 180)

    def name(self, azimuth: float, elevation: float | None = None) -> str:
        text = f"{self.shown(azimuth):.1f} deg{' from broadside' * self.from_broadside}"
        return text if elevation is None else f"{text}, elevation {elevation:.1f} deg"

    @property
    def noun(self) -> str:
        return "angle from broadside" if self.from_broadside else "azimuth"

    @property
    def convention(self) -> str:
        if self.from_broadside:
            return "Angles count from broadside, and are positive toward the last sensor"
        if self.axis_deg is None:
            return "Azimuth counts from +x toward +y"
        return (
            f"Azimuth counts from +x, so broadside is {self.axis_deg + 90:g}; to count from "
            f"broadside, as MATLAB does, set {setting('angles', 'broadside')}"
        )
