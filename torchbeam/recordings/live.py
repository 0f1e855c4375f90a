"""Listening to samples as they arrive. Nothing is surveyed or repaired, and nothing piles up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from torch import Tensor

from torchbeam.formats.facts import Facts
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.pipes import Pipe
from torchbeam.recordings.applicability import checked_look
from torchbeam.recordings.block_sources import BlockSource
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.calls import at_work
from torchbeam.recordings.capture import BaseCapture, open_capture
from torchbeam.recordings.faults import bad_samples
from torchbeam.recordings.gains import given_gains
from torchbeam.recordings.keys import Listening, Loading
from torchbeam.recordings.narrowband.beam import USUAL_LEAD_IN, NarrowbandBeam
from torchbeam.recordings.processing import Beam, process
from torchbeam.recordings.wideband.beam import WidebandBeam
from torchbeam.reporting.recording_files import Report
from torchbeam.runtime import devices
from torchbeam.settings import notices

_LEAST_OPENING = 64  # snapshots, from which the array and the channels are judged


@dataclass(frozen=True)
class LiveSource(BlockSource):
    """It can be gone through once. Only its opening, which is its capture, can be read again."""

    opening: np.ndarray  # [channels, n], with the unused ones
    later: Iterator[np.ndarray]

    def _in_use(self, block: np.ndarray) -> np.ndarray:
        names = self.calibration.names
        return block if names == list(range(len(block))) else block[names]

    def read(self, start: int, stop: int) -> Tensor:
        return self.calibrated(np.ascontiguousarray(self._in_use(self.opening)[:, start:stop]))

    def blocks(self, title: str, length: int | None = None) -> Iterator[Tensor]:
        refuses = self.capture.keys.read.bad_samples == "refuse"
        start = 0
        for arrived in chain([self.opening], self.later):
            block = self._in_use(arrived)
            sensors = self.calibration.of_kept(block)
            if refuses and (is_sound := bad_samples.detect(sensors)) is not None:
                if sound := int(is_sound.argmin()):
                    yield self.calibrated(np.ascontiguousarray(block[:, :sound]))
                raise bad_samples.refusal(sensors, start, self.calibration.kept_names)
            yield self.calibrated(block)
            start += block.shape[1]


def _capture_of(opening: np.ndarray, pipe: Pipe, keys: Loading) -> BaseCapture:
    """So that the array and the channels are judged as for a file."""
    placement = keys.array
    if placement.unit == "metres" and not placement.frequency_hz:
        placement = replace(placement, frequency_hz=pipe.frequency_hz)
    options = ReadOptions(
        sensor_axis=0,
        channels=len(opening),
        sample_rate=pipe.sample_rate,
        bad_samples=keys.read.bad_samples,
    )
    samples = np.nan_to_num(opening if pipe.is_complex else opening.real)
    return open_capture([samples], replace(keys, read=options, array=placement), False)


def _open_source(pipe: Pipe, loading: Loading, lead_in: int | str) -> LiveSource:
    blocks = pipe.blocks(
        max(lead_in, _LEAST_OPENING) if isinstance(lead_in, int) else USUAL_LEAD_IN
    )
    if (opening := next(blocks, None)) is None:
        raise ValueError("no samples came on standard input; check the program that sends them")
    capture = _capture_of(opening, pipe, loading)
    dropped = dict.fromkeys(loading.drop, "on request")
    calibration = Calibration(
        capture.recording.channels, given_gains(capture), loading.conjugate, dropped
    )
    return LiveSource(capture, calibration, opening, blocks)


class LiveBeam:
    """Making it waits for the pipe's opening, and trains on that."""

    def __init__(self, descriptor: int, loading: Loading, keys: Listening) -> None:
        board = loading.array.board
        self._pipe = Pipe(
            descriptor, loading.read, board.channels if board else loading.array.sensors
        )
        self._source = _open_source(self._pipe, loading, keys.lead_in)
        self._keys = keys
        self.sample_bytes = self._pipe.sample_bytes
        capture = self._source.capture
        with at_work(capture):
            look = checked_look(capture, keys, is_live=True)
            kind = WidebandBeam if capture.wideband else NarrowbandBeam
            self._beam: Beam = devices.run_on(
                keys.device, partial(kind, self._source, keys, look), keys.backend
            )
            self._device = devices.pick_device(keys.device, keys.backend)

    def run(self, write: Callable[[bytes], None]) -> None:
        """Until the input ends. The beam is written in the input's datatype."""

        def encode(output: np.ndarray) -> None:
            write(self._pipe.encoded(output, self._beam.gain))

        with (
            at_work(self._source.capture),
            devices.refusing_failures(self._keys.device, self._device),
        ):
            process(self._source, self._beam, encode)

    def report(self, snapshots: int | None, ended_by: str | None) -> Report:
        """Both are None while it is under way."""
        pipe = self._pipe
        beam = self._beam
        if pipe.clipped:
            notices.warn(
                f"{pipe.clipped} values of the output were clipped; lower the input's gain"
            )
        summary = {
            "beamformer": beam.title,
            "look_deg": beam.look.azimuth_deg,
            "look_elevation_deg": beam.look.elevation_deg,
            "snapshots": snapshots,
            "ended_by": ended_by,
            "datatype": pipe.datatype,
            "sample_rate": pipe.sample_rate,
            "missing_frames": dict(pipe.missing_frames),
        }
        line = (
            f"{beam.title} at {self._keys.look:g} deg: {snapshots} snapshots, ended by {ended_by}."
        )
        return Report(Facts(pipe.datatype, pipe.sample_rate), summary, [line])

    def weights(self) -> np.ndarray:
        with at_work(self._source.capture):
            return self._source.calibration.for_all(self._beam.weights())
