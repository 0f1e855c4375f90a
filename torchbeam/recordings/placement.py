"""The `array` keys, and the array that they and the recording give."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchbeam.formats.boards import BOARDS, Board
from torchbeam.geometry import Geometry
from torchbeam.settings import checks, notices
from torchbeam.settings.checks import NOTHING, POSITIVE

if TYPE_CHECKING:
    from torchbeam.array import Array
    from torchbeam.formats.recording import Recording

LIGHT = 299792458.0
_SOUND_IN_AIR = 343.0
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
            if recording.options.capture is not None:
                raise ValueError(f"that capture is at {stated:g} Hz; set array.frequency_hz to it")
            notices.warn(
                f"the recording says {stated:g} Hz, but array.frequency_hz={self.frequency_hz:g} "
                "is used"
            )
        return self.frequency_hz or stated

    def in_wavelengths(self, recording: "Recording") -> tuple["Array", bool]:
        """The array, and whether its lengths were taken to be in wavelengths for want of a unit."""
        geometry, unit, frequency = self.geometry, self.unit, self.frequency_hz
        if self.uses_recordings_positions(recording):
            if frequency or recording.frequency_hz or geometry is None:
                geometry, unit = Geometry(positions=recording.positions_m), "metres"
            else:
                notices.warn(
                    "the recording gives its geometry but no frequency, so a line at half a "
                    "wavelength is assumed; give array.frequency_hz to use the geometry"
                )
        elif frequency and not self.is_described:
            raise ValueError("array.spacing is missing; with array.frequency_hz, give it in metres")
        if geometry is None:
            raise ValueError(
                "array.sensors is missing; give the number of channels, or array.positions"
            )
        if unit == "wavelengths" or not (unit or frequency):
            if self.speed != LIGHT and not frequency:
                notices.warn(
                    "array.speed has no effect without array.frequency_hz, and lengths are taken "
                    "in wavelengths"
                )
            elif recording.frequency_hz and self.is_sized and not unit and geometry.spacing < 0.25:
                notices.warn(
                    "array.spacing is taken in wavelengths; if it is in metres, set "
                    f"array.frequency_hz={recording.frequency_hz:g}, as the recording says"
                )
            return geometry.array(), unit is None
        if not (carrier := self.carrier_hz(recording)):
            raise ValueError(
                "array.frequency_hz is missing, and the positions are lengths; give it"
            )
        return geometry.array(self.speed / carrier), False

    def in_metres(self, recording: "Recording") -> "Array":
        if self.uses_recordings_positions(recording):
            return Geometry(positions=recording.positions_m).array()
        if self.geometry is None or not self.is_sized or self.unit == "wavelengths":
            raise ValueError(
                "a wideband array needs its size in metres; give array.positions, array.preset, or "
                "array.sensors with array.spacing or array.radius"
            )
        return self.geometry.array()

    def wideband_speed(self, is_real: bool) -> float:
        """Real samples are taken to be sound."""
        return _SOUND_IN_AIR if is_real and self.speed == LIGHT else self.speed


def with_positions(fields: dict[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Replace the name of a positions file by its contents. Also gives the unit that it states."""
    if not isinstance(fields.get("positions"), str):
        return fields, None
    from torchbeam.formats.positions import read_positions

    with checks.within("positions: "):
        points, unit = read_positions(Path(fields["positions"]).expanduser())
    return fields | {"positions": points}, unit


def _warn_of_overruled(fields: dict[str, Any]) -> None:
    given = [key for key, default in _SHAPE_KEYS.items() if fields.get(key, default) != default]
    if fields.get("positions") is not None and given:
        notices.warn(f"array.{given[0]} has no effect beside array.positions")
    elif {"spacing", "radius"} <= set(given):
        notices.warn("array.spacing has no effect beside array.radius")


def read_placement(fields: dict[str, Any], channels: list[int] | None) -> Placement:
    """`unit` among the fields is that of positions which state none."""
    given_unit, speed = fields.pop("unit", None), fields.pop("speed", LIGHT)
    checks.require_known(fields, PLACEMENT_KEYS)
    frequency, preset = (fields.pop(key, None) for key in ("frequency_hz", "preset"))
    checks.require("frequency_hz", frequency, POSITIVE | NOTHING)
    checks.require("speed", speed, POSITIVE)
    checks.require("preset", preset, checks.one_of(*BOARDS) | NOTHING)
    fields, unit = with_positions(fields)
    unit = unit or given_unit
    if preset:
        if fields.get("positions") is not None:
            raise ValueError("preset and array.positions both place the sensors; give one")
        points = [[x / 1000, y / 1000] for x, y in BOARDS[preset].positions_mm]
        fields, unit = fields | {"positions": points}, "metres"
    listed, sensors = fields.get("positions"), fields.get("sensors")
    if isinstance(listed, list) and sensors not in (None, len(listed)):
        raise ValueError(
            f"sensors is {sensors}, but array.positions lists {len(listed)}; leave it out"
        )
    _warn_of_overruled(fields)
    is_sized = any(fields.get(key) is not None for key in ("positions", "spacing", "radius"))
    is_shaped = fields.get("geometry", "linear") != "linear"
    if frequency and is_shaped and not is_sized:
        raise ValueError("spacing is missing; with array.frequency_hz, give it in metres")
    fields["sensors"] = len(channels) if sensors is None and channels is not None else sensors
    if fields["sensors"] is None and listed is None:
        if is_sized or is_shaped:
            raise ValueError("sensors is missing; give the number of channels, or array.positions")
        return Placement(None, False, False, None, frequency, speed, None)
    fields["spacing"] = 0.5 if fields.get("spacing") is None else fields["spacing"]
    geometry = checks.build(Geometry, fields)
    return Placement(
        geometry, is_sized or is_shaped, is_sized, unit, frequency, speed, BOARDS.get(preset)
    )
