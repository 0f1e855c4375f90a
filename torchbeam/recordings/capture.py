"""A recording with its array and keys: opened, and not yet read."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from torchbeam.angles import Angles
from torchbeam.array import Array, aperture
from torchbeam.formats.assembly import open_recording
from torchbeam.formats.captures import Stretch
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.opening import Input
from torchbeam.formats.recording import Recording
from torchbeam.recordings import presets
from torchbeam.recordings.keys import Loading, paths_of
from torchbeam.recordings.narrowband.doubts import doubt_spacing
from torchbeam.recordings.wideband.modelling import model_of
from torchbeam.reporting import terminal
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, key, needless, setting
from torchbeam.wideband.model import WidebandModel

_T = TypeVar("_T")
# In wavelengths. Beyond these, double precision holds no phase, or no difference of positions.
_WIDEST_ARRAY = 1e12
_NARROWEST_ARRAY = 1e-100


@dataclass(frozen=True, repr=False, eq=False)
class BaseCapture:
    """All of a `Capture` but `tune`, which needs the steps that take this class."""

    recording: Recording
    keys: Loading
    array: Array  # in wavelengths, or in metres if wideband
    angles: Angles
    wideband: WidebandModel | None  # None if narrowband
    gain_files: list[HeldFile]
    warnings: list[str]
    shows_progress: bool
    parent: "BaseCapture | None" = None  # that it was tuned out of
    dc_at: float = 0.0  # where tuning has moved the receiver's 0 Hz, as a share of the sample rate
    _done: dict[Any, tuple[Any, list[str]]] = field(default_factory=dict)

    @property
    def sample_rate(self) -> float | None:
        """In Hz; None if neither the file nor a keyword gives it."""
        return self.recording.facts.sample_rate

    @property
    def snapshots(self) -> int:
        """How many samples of each channel are in use."""
        return self.recording.snapshots

    @property
    def is_sound(self) -> bool:
        """Whether its samples, and so its beam, are real."""
        return bool(self.wideband and not self.wideband.centre_hz)

    @property
    def is_covariance(self) -> bool:
        return self.recording.table.is_covariance

    def carrier_hz(self) -> float | None:
        return self.keys.array.carrier_hz(self.recording)

    def __repr__(self) -> str:
        rate = f" at {self.sample_rate:g} Hz" if self.sample_rate else ""
        return f"Capture({self.recording}{rate}, {'wideband' if self.wideband else 'narrowband'})"

    def once(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(self, *arguments)`, done only the first time. Its warnings count every time."""
        if (work, arguments) not in self._done:
            with notices.gathered() as warnings:
                self._done[work, arguments] = work(self, *arguments), warnings
        value, warnings = self._done[work, arguments]
        notices.note(warnings)
        return value

    def progress(self, title: str) -> AbstractContextManager[Callable[[int], None]]:
        return terminal.progress_bar(title, self.snapshots, self.shows_progress)


def _open_recording(inputs: Sequence[Input], keys: Loading) -> Recording:
    def open_with(sensors: int | None) -> Recording:
        stretch = Stretch(keys.start, keys.count)
        return open_recording(inputs, sensors, keys.channels, keys.read, stretch)

    if keys.array.board and keys.channels is None:
        recording = presets.open_board(open_with, keys.array.board)
    else:
        recording = open_with(keys.array.sensors)
    if not set(keys.drop) <= set(recording.channels):
        raise ValueError(
            f"drop must name channels that are in use, counted from 0; got {keys.drop}"
        )
    return recording


def _is_baseband(recording: Recording) -> bool:
    table = recording.table
    return table.is_complex or table.is_covariance or recording.options.analytic


def _is_wideband(recording: Recording, keys: Loading) -> bool:
    if isinstance(keys.wideband, bool):
        return keys.wideband
    kind = recording.sources[0].format
    has_rate = keys.read.sample_rate or (kind == "hdf5" and recording.facts.sample_rate)
    return bool(kind == "audio" or has_rate) and not _is_baseband(recording)


def _narrowband_array(recording: Recording, keys: Loading) -> Array:
    if not _is_baseband(recording):
        analytic = Remedy.to_set("read.analytic", True)
        raise Refusal(
            f"{recording.sources[0].path}: its samples are real-valued, but narrowband "
            "beamforming needs complex baseband (I and Q). If they are I or Q alone, give both. "
            f"If they are a whole signal on a carrier, set {analytic}; if sound, give "
            f"{key('read.sample_rate')}",
            analytic,
        )
    keys.warn_if_set(["band_hz"], f"without {setting('wideband', True)}")
    if recording.table.is_covariance and keys.remove_dc:
        raise needless("a covariance no longer holds the mean", "remove_dc")
    array, lacks_unit = keys.array.in_wavelengths(recording)
    if not _NARROWEST_ARRAY < aperture(array) < _WIDEST_ARRAY:
        raise ValueError(
            f"the array is {aperture(array):.3g} wavelengths across, and so tells no directions; "
            f"check its positions, {key('array.frequency_hz')} and {key('array.speed')}"
        )
    doubt_spacing(array, lacks_unit)
    return array


def open_capture(inputs: Sequence[Input], keys: Loading, shows_progress: bool) -> BaseCapture:
    with notices.gathered() as warnings:
        recording = _open_recording(inputs, keys)
        wideband = model_of(recording, keys) if _is_wideband(recording, keys) else None
        array = wideband.array if wideband else _narrowband_array(recording, keys)
        angles = Angles.of(array, keys.angles)
    # They are read later, and must then be the same files.
    gain_paths = paths_of("gains", keys.gains) if isinstance(keys.gains, str) else []
    gain_files = [HeldFile(path) for path in gain_paths]
    return BaseCapture(
        recording, keys, array, angles, wideband, gain_files, warnings, shows_progress
    )
