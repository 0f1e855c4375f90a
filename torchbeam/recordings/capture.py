"""A recording with its array and keys: opened, and not yet read."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.formats.assembly import open_recording
from torchbeam.formats.boards import Board
from torchbeam.formats.captures import Stretch
from torchbeam.formats.recording import Recording
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.keys import Loading
from torchbeam.recordings.narrowband.doubts import doubt_spacing
from torchbeam.recordings.wideband.setting import Setting, setting_of
from torchbeam.reporting import terminal
from torchbeam.settings import notices

_T = TypeVar("_T")


@dataclass(frozen=True, repr=False, eq=False)
class Capture:
    """What `load` gives. Public: `array`, `sample_rate`, `snapshots`, `warnings` and `tune`."""

    recording: Recording
    keys: Loading
    array: Array  # in wavelengths, or in metres if wideband
    angles: Angles
    setting: Setting | None  # None if narrowband
    warnings: list[str]
    shows_progress: bool
    inherited: Callable[[], Calibration] | None = None  # from the capture that it was cut out of
    _done: dict[Any, tuple[Any, list[str]]] = field(default_factory=dict)

    @property
    def sample_rate(self) -> float | None:
        return self.recording.facts.sample_rate

    @property
    def snapshots(self) -> int:
        return self.recording.snapshots

    def __repr__(self) -> str:
        rate = f" at {self.sample_rate:g} Hz" if self.sample_rate else ""
        return f"Capture({self.recording}{rate}, {'wideband' if self.setting else 'narrowband'})"

    def once(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """`work(self, *arguments)`, done only the first time. Its warnings count every time."""
        if (work, arguments) not in self._done:
            with notices.gathered() as said:
                self._done[work, arguments] = work(self, *arguments), said
        value, said = self._done[work, arguments]
        notices.note(said)
        return value

    def progress(self, title: str) -> AbstractContextManager[Callable[[int], None]]:
        return terminal.progress_bar(title, self.snapshots, self.shows_progress)


def _microphones(recording: Recording, board: Board) -> list[int]:
    """Some drivers start a board's frame at another slot, which moves the silent channels."""
    count, slots = len(board.positions_mm), board.channels
    usual = recording.channels[board.first_microphone :][:count]
    if board.first_microphone:  # Its spare channels carry sound.
        return usual
    middle = recording.snapshots // 2
    x = recording.read(max(middle - 4096, 0), min(middle + 4096, recording.snapshots)).real
    live = set(np.flatnonzero(x.std(1) > 1e-3 * np.median(x.std(1))).tolist())
    for first in range(1, slots):
        if live == set(moved := [(first + k) % slots for k in range(count)]):
            notices.warn(
                "the board's silent channels are not where its preset has them, so the microphones "
                f"are taken to be channels={str(moved).replace(' ', '')}"
            )
            return moved
    return usual


def _recording(sources: Sequence[Path | np.ndarray], keys: Loading) -> Recording:
    board = keys.array.board if keys.channels is None else None
    sensors = None if board and not keys.read.datatype else keys.array.sensors
    stretch = Stretch(keys.start, keys.count)
    recording = open_recording(sources, sensors, keys.channels, keys.read, stretch)
    if board and len(recording.channels) != (count := len(board.positions_mm)):
        if len(recording.channels) != board.channels:
            raise ValueError(
                f"the input has {len(recording.channels)} channels, but this array.preset records "
                f"{board.channels}; name its {count} microphones with channels=[...]"
            )
        recording = replace(recording, channels=_microphones(recording, board))
    if not set(keys.drop) <= set(recording.channels):
        raise ValueError(
            f"drop must name channels that are in use, counted from 0; got {keys.drop}"
        )
    return recording


def _is_wideband(recording: Recording, keys: Loading) -> bool:
    if isinstance(keys.wideband, bool):
        return keys.wideband
    is_sound = recording.sources[0].format == "audio" or keys.read.sample_rate is not None
    is_sound = is_sound or (
        recording.sources[0].format == "hdf5" and bool(recording.facts.sample_rate)
    )
    table = recording.table
    return is_sound and not (table.is_complex or table.is_covariance or keys.read.analytic)


def _narrowband_array(recording: Recording, keys: Loading) -> Array:
    table = recording.table
    if not (table.is_complex or table.is_covariance or keys.read.analytic):
        raise ValueError(
            f"{recording.sources[0].path}: its samples are real-valued, but narrowband beamforming "
            "needs complex baseband (I and Q). If they are I or Q alone, give both. If they are a "
            "whole signal on a carrier, set read.analytic=true; if sound, give read.sample_rate"
        )
    keys.warn_if_set(["band_hz"], "without wideband=true")
    if table.is_covariance and keys.remove_dc:
        raise ValueError("a covariance no longer holds the mean; leave out remove_dc")
    array, lacks_unit = keys.array.in_wavelengths(recording)
    doubt_spacing(array, lacks_unit)
    return array


def open_capture(
    sources: Sequence[Path | np.ndarray], keys: Loading, shows_progress: bool
) -> Capture:
    with notices.gathered() as said:
        recording = _recording(sources, keys)
        setting = setting_of(recording, keys) if _is_wideband(recording, keys) else None
        array = setting.array if setting else _narrowband_array(recording, keys)
        angles = Angles.of(array, keys.angles)
        return Capture(recording, keys, array, angles, setting, said, shows_progress)
