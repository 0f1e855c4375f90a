"""What a file says about its samples."""

from dataclasses import dataclass

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Capture:
    """A stretch of a recording, which lasts until the next one starts."""

    start: int = 0
    frequency_hz: float | None = None
    datetime: str | None = None
    stream_index: int | None = None  # of its first sample, as the receiver counted
    phase_offset_deg: float = 0.0
    is_calibration: bool = False
    calibration_deg: tuple[float, float] | None = None  # the source, in our azimuth and elevation
    positions_m: tuple[Point, ...] | None = None  # of this file's channels
    heading_deg: float | None = None  # of +x, east of north
    tilt_deg: float = 0.0  # of +x, above the horizon
    roll_deg: float = 0.0  # about +x
    is_unaligned: bool = False  # the receiver says that its channels are not yet in step


@dataclass(frozen=True)
class Facts:
    datatype: str | None = None
    sample_rate: float | None = None
    captures: tuple[Capture, ...] = (Capture(),)
    first_channel: int | None = None  # this file's place among those of one array
    overdriven: tuple[int, ...] = ()  # channels that the receiver has flagged

    @property
    def is_calibration(self) -> bool:
        return all(capture.is_calibration for capture in self.captures)
