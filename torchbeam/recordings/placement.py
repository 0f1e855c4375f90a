"""The `array` keys, and the array that they and the recording give."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchbeam.formats.boards import BOARDS, Board
from torchbeam.geometry import Geometry
from torchbeam.settings import checks, notices
from torchbeam.settings.checks import NOTHING, POSITIVE
from torchbeam.settings.messages import Refusal, Remedy, key, setting

if TYPE_CHECKING:
    from torchbeam.array import Array
    from torchbeam.formats.recording import Recording

LIGHT = 299792458.0  # m/s
SOUND_IN_AIR = 343.0  # m/s, at 20 °C
PLACEMENT_KEYS = [*vars(Geometry()), "preset", "frequency_hz", "speed"]
_SHAPE_KEYS = {"geometry": "linear", "spacing": None, "rows": None, "radius": None}


@dataclass(frozen=True)
class Placement:
    geometry: Geometry | None  # None if the config describes none at all
    is_described: bool  # by more than a number of sensors
    is_sized: bool
    unit: str | None  # what a positions file states
    frequency_hz: float | None
    speed: float
    board: Board | None

    @property
    def sensors(self) -> int | None:
        return self.geometry.sensors if self.geometry else None

    def uses_recordings_positions(self, recording: "Recording") -> bool:
        return not self.is_described and recording.positions_m is not None

    def carrier_hz(self, recording: "Recording") -> float | None:
        from torchbeam.formats.captures import is_same_frequency

        stated = recording.frequency_hz
        if self.frequency_hz and stated and not is_same_frequency(self.frequency_hz, stated):
            as_stated = Remedy.to_set("array.frequency_hz", float(stated))
            if recording.options.capture is not None:
                raise Refusal(f"that capture is at {stated:g} Hz; set {as_stated}", as_stated)
            given = setting("array.frequency_hz", float(self.frequency_hz))
            notices.warn(f"the recording says {stated:g} Hz, but {given} is used", as_stated)
        return self.frequency_hz or stated

    def in_wavelengths(self, recording: "Recording") -> tuple["Array", bool]:
        """The array, and whether its lengths were taken to be in wavelengths for want of a unit."""
        geometry = self.geometry
        unit = self.unit
        frequency = self.frequency_hz
        if self.uses_recordings_positions(recording):
            if frequency or recording.frequency_hz or geometry is None:
                geometry = Geometry(positions=recording.positions_m)
                unit = "metres"
            else:
                notices.warn(
                    "the recording gives its geometry but no frequency, so a line at half a "
                    f"wavelength is assumed; give {key('array.frequency_hz')} to use the geometry"
                )
        elif frequency and not self.is_described:
            raise ValueError(
                f"{key('array.spacing')} is missing; with {key('array.frequency_hz')}, give it in "
                "metres"
            )
        if geometry is None:
            raise ValueError(
                f"{key('array.sensors')} is missing; give the number of channels, or "
                f"{key('array.positions')}"
            )
        if unit == "wavelengths" or not (unit or frequency):
            if self.speed != LIGHT and not frequency:
                notices.warn(
                    f"{key('array.speed')} has no effect without {key('array.frequency_hz')}, and "
                    "lengths are taken in wavelengths"
                )
            elif recording.frequency_hz and self.is_sized and not unit and geometry.spacing < 0.25:
                in_metres = Remedy.to_set("array.frequency_hz", float(recording.frequency_hz))
                notices.warn(
                    f"{key('array.spacing')} is taken in wavelengths; if it is in metres, set "
                    f"{in_metres}, as the recording says",
                    in_metres,
                )
            return geometry.array(), unit is None
        if not (carrier := self.carrier_hz(recording)):
            raise ValueError(
                f"{key('array.frequency_hz')} is missing, and the positions are lengths; give it"
            )
        return geometry.array(self.speed / carrier), False

    def in_metres(self, recording: "Recording") -> "Array":
        if self.uses_recordings_positions(recording):
            return Geometry(positions=recording.positions_m).array()
        if self.geometry is None or not self.is_sized or self.unit == "wavelengths":
            raise ValueError(
                f"a wideband array needs its size in metres; give {key('array.positions')}, "
                f"{key('array.preset')}, or {key('array.sensors')} with {key('array.spacing')} or "
                f"{key('array.radius')}"
            )
        return self.geometry.array()

    def wideband_speed(self, is_real: bool) -> float:
        """Real samples are taken to be sound."""
        return SOUND_IN_AIR if is_real and self.speed == LIGHT else self.speed


def with_positions(fields: dict[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Replace the name of a positions file by its contents. Also gives the unit that it states."""
    if not isinstance(fields.get("positions"), str):
        return fields, None
    from torchbeam.formats.positions import read_positions

    with checks.within("positions: "):
        points, unit = read_positions(Path(fields["positions"]).expanduser())
    return fields | {"positions": points}, unit


def warn_of_no_effect(name: str, where: str) -> None:
    """No key is accepted and then ignored in silence."""
    notices.warn(f"{key(name)} has no effect {where}", Remedy.to_leave_out(name))


def _warn_of_overruled(fields: dict[str, Any]) -> None:
    given = [name for name, usual in _SHAPE_KEYS.items() if fields.get(name, usual) != usual]
    if fields.get("positions") is not None and given:
        warn_of_no_effect(f"array.{given[0]}", f"beside {key('array.positions')}")
    elif {"spacing", "radius"} <= set(given):
        warn_of_no_effect("array.spacing", f"beside {key('array.radius')}")


def read_placement(fields: dict[str, Any], channels: list[int] | None) -> Placement:
    """`unit` among the fields is that of positions which state none."""
    given_unit = fields.pop("unit", None)
    speed = fields.pop("speed", LIGHT)
    checks.require_known(fields, PLACEMENT_KEYS)
    frequency = fields.pop("frequency_hz", None)
    preset = fields.pop("preset", None)
    checks.require("frequency_hz", frequency, POSITIVE | NOTHING)
    checks.require("speed", speed, POSITIVE)
    checks.require("preset", preset, checks.one_of(*BOARDS) | NOTHING)
    fields, unit = with_positions(fields)
    unit = unit or given_unit
    if preset:
        if fields.get("positions") is not None:
            raise ValueError(
                f"preset and {key('array.positions')} both place the sensors; give one"
            )
        points = [[x / 1000, y / 1000] for x, y in BOARDS[preset].positions_mm]
        fields = fields | {"positions": points}
        unit = "metres"
    listed = fields.get("positions")
    sensors = fields.get("sensors")
    if isinstance(listed, list) and sensors not in (None, len(listed)):
        raise ValueError(
            f"sensors is {sensors}, but {key('array.positions')} lists {len(listed)}; leave it out"
        )
    _warn_of_overruled(fields)
    is_sized = any(fields.get(name) is not None for name in ("positions", "spacing", "radius"))
    is_shaped = fields.get("geometry", "linear") != "linear"
    if frequency and is_shaped and not is_sized:
        raise ValueError(f"spacing is missing; with {key('array.frequency_hz')}, give it in metres")
    fields["sensors"] = len(channels) if sensors is None and channels is not None else sensors
    if fields["sensors"] is None and listed is None:
        if is_sized or is_shaped:
            raise ValueError(
                f"sensors is missing; give the number of channels, or {key('array.positions')}"
            )
        return Placement(None, False, False, None, frequency, speed, None)
    fields["spacing"] = 0.5 if fields.get("spacing") is None else fields["spacing"]
    geometry = checks.build(Geometry, fields)
    return Placement(
        geometry, is_sized or is_shaped, is_sized, unit, frequency, speed, BOARDS.get(preset)
    )
