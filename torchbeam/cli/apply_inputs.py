"""What `torchbeam-apply` reads: the recording, and the gains that go with it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.cli import workers
from torchbeam.cli.request import Request
from torchbeam.formats.assembly import open_recording
from torchbeam.formats.captures import Stretch
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.recording import Recording
from torchbeam.recordings.gains import LISTS, listed_gains, measured_gains
from torchbeam.recordings.survey import Survey, survey
from torchbeam.reporting import terminal
from torchbeam.settings import checks


def open_input(request: Request) -> Recording:
    stretch, board = Stretch(request.start, request.count), request.array.board
    sensors = (
        None
        if board and request.channels is None and not request.read.datatype
        else request.array.sensors
    )
    recording = open_recording(request.paths, sensors, request.channels, request.read, stretch)
    if board and request.channels is None and len(recording.channels) != len(board.positions_mm):
        count = len(board.positions_mm)
        if len(recording.channels) != board.channels:
            raise ValueError(
                f"the input has {len(recording.channels)} channels, but this array.preset records "
                f"{board.channels}; name its {count} microphones with channels=[...]"
            )
        recording = replace(
            recording, channels=recording.channels[board.first_microphone :][:count]
        )
    if not set(request.drop) <= set(recording.channels):
        raise ValueError(
            f"drop must name channels that are in use, counted from 0; got {request.drop}"
        )
    return recording


def surveyed(recording: Recording, request: Request) -> Survey:
    with terminal.progress_bar("Reading", recording.snapshots, workers.alone()) as advance:
        return survey(recording, request.drop, advance)


def _from_recording(
    request: Request, paths: list[Path], names: list[int], array: Array, angles: Angles
) -> np.ndarray:
    """It is read with the keys of the input, if it is a file of the same kind."""
    alike = paths[0].suffix.lower() == request.paths[0].suffix.lower()
    options = (
        replace(request.read, capture=None)
        if alike
        else ReadOptions(analytic=request.read.analytic)
    )
    recording = open_recording(
        paths, len(names), request.channels, options, Stretch(calibration=True)
    )
    where = recording.facts.captures[0].calibration_deg
    if isinstance(request.gains_azimuth, int | float):
        where = angles.azimuth(request.gains_azimuth, "gains_azimuth"), request.gains_elevation
    if request.gains_azimuth == "equal":
        expected = np.ones(len(names))
    elif where:
        expected = array.steering(*where).numpy()
    else:
        raise ValueError(
            f"it is not a list of {len(names)} gains; if it is a recording of one source, say "
            "where that is with gains_azimuth=DEGREES, or gains_azimuth=equal if cables fed it to "
            "all"
        )
    expected = expected.conj() if request.conjugate else expected
    return measured_gains(
        surveyed(recording, request), names, expected, request.drop, request.remove_dc
    )


def gains_of(request: Request, names: list[int], array: Array, angles: Angles) -> np.ndarray:
    given = request.gains or []
    paths = [path for path in given if isinstance(path, Path)]
    if not paths:
        if request.gains is not None and len(given) != len(names):
            raise ValueError(
                f"gains must hold one for each of the {len(names)} sensors; got {len(given)}"
            )
        return np.array(given or [1] * len(names), complex)
    with checks.within("gains: "):
        if request.gains_azimuth is None and len(paths) == 1 and paths[0].suffix.lower() in LISTS:
            with checks.within(f"{paths[0]}: "):
                if (gains := listed_gains(paths[0], len(names))) is not None:
                    return gains
        return _from_recording(request, paths, names, array, angles)
