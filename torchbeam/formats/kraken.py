"""The frames of a KrakenSDR, as iq_header.py of its Heimdall firmware defines them."""

import struct
from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from torchbeam.formats.facts import Capture, Facts
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.stored import Index, Stored
from torchbeam.settings import notices

HEADER_BYTES = 1024
DATATYPE = "cf32_le"
SYNC = (0x2BF7B95A).to_bytes(4, "little")
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI16xI16xI128x4I")
_DATA_FRAME = 0
RECORDER_PADDING = 1 << 18  # The firmware's own recorder saves its spare buffer after a frame.


class NoSamples(ValueError):
    """The file is whole, but has only dummy frames."""


class Header(NamedTuple):
    kind: int
    channels: int
    frequency_hz: int
    sample_rate: int
    snapshots: int
    number: int  # its cpi_index, which counts the frames that the firmware drops too
    overdrive: int  # a bit for each channel
    delays_aligned: int
    phases_aligned: int
    sync_state: int  # 0 where the firmware does not track the two flags
    noise_source: int

    @classmethod
    def of(cls, head: bytes) -> "Header | None":
        is_whole = len(head) == HEADER_BYTES and head.startswith(SYNC)
        return cls(*_FIELDS.unpack_from(head)) if is_whole else None

    @property
    def payload(self) -> int:
        return 8 * self.channels * self.snapshots

    def frames_lost_since(self, earlier: "Header") -> int:
        """A count that stands still or starts anew says nothing."""
        return max(self.number - earlier.number - 1, 0)

    @property
    def capture(self) -> Capture:
        is_calibration = self.kind != _DATA_FRAME or bool(self.noise_source)
        is_unaligned = bool(self.sync_state) and not (self.delays_aligned and self.phases_aligned)
        frequency = float(self.frequency_hz) or None
        return Capture(
            0,
            frequency,
            is_calibration=is_calibration,
            is_unaligned=is_unaligned and not is_calibration,
        )


def is_kraken(path: HeldFile) -> bool:
    with path.open() as file:
        return file.read(4) == SYNC


def _frames(path: HeldFile) -> list[tuple[int, Header]]:
    """Each whole frame that holds samples, with the place of these."""
    size = path.size
    position = 0
    frames = []
    with path.open() as file:

        def header_at(place: int) -> Header | None:
            file.seek(min(place, size))
            return Header.of(file.read(HEADER_BYTES))

        while (header := header_at(position)) and position + HEADER_BYTES + header.payload <= size:
            if header.payload:
                frames.append((position + HEADER_BYTES, header))
            position += HEADER_BYTES + header.payload
            file.seek(position)
            if not SYNC.startswith(file.read(4)) and (
                position + RECORDER_PADDING >= size or header_at(position + RECORDER_PADDING)
            ):
                position += RECORDER_PADDING
    if not frames and position >= size:
        raise NoSamples("it has only a KrakenSDR's dummy frames, without samples; give another")
    if not frames:
        raise ValueError(
            "it starts as a KrakenSDR's, but is truncated within its first frame; copy it again"
        )
    if position < size:
        notices.warn(
            f"{path} is truncated or damaged after {len(frames)} whole frames; its last "
            f"{size - position} bytes are left out"
        )
    return frames


def _captures(headers: list[Header], starts: list[int]) -> tuple[Capture, ...]:
    """A new one starts where the kind of frame changes, and after frames that were lost."""
    captures = []
    for k, header in enumerate(headers):
        before = headers[k - 1]
        if k and header.capture == before.capture and not header.frames_lost_since(before):
            continue
        # Calibration frames have a length and a rate of their own, and so no place in the count.
        index = None if header.capture.is_calibration else header.number * header.snapshots
        captures.append(replace(header.capture, start=starts[k], stream_index=index))
    return tuple(captures)


def _facts(headers: list[Header], starts: list[int]) -> Facts:
    """Only data frames are decimated, so theirs is the sample rate."""
    data = [header for header in headers if header.kind == _DATA_FRAME]
    usual = (data or headers)[0]
    for number, header in enumerate(headers):
        has_other_rate = header.kind == usual.kind and header.sample_rate != usual.sample_rate
        if has_other_rate or header.channels != headers[0].channels:
            raise ValueError(f"its frame {number} differs from the first; split the file there")
    flags = {header.overdrive for header in headers if not header.capture.is_calibration}
    overdriven = tuple(
        k for k in range(min(usual.channels, 32)) if any(flag >> k & 1 for flag in flags)
    )
    rate = float(usual.sample_rate) or None
    return Facts(DATATYPE, rate, _captures(headers, starts), None, overdriven)


def open_kraken(path: HeldFile) -> tuple[Stored, int]:
    """[snapshots, channels], and the length of the first frame. Frames may differ in length."""
    frames = _frames(path)
    headers = [header for _, header in frames]
    channels = headers[0].channels
    edges = [0, *accumulate(header.snapshots for header in headers)]

    def read(index: Index) -> np.ndarray:
        wanted = range(edges[-1])[index[0]]
        content = path.mapped()
        pieces = []
        for k in range(bisect_right(edges, wanted.start) - 1, bisect_right(edges, wanted.stop - 1)):
            place, header = frames[k]
            samples = np.ndarray((channels, header.snapshots), "<c8", content, place)
            within = slice(max(wanted.start - edges[k], 0), wanted.stop - edges[k])
            pieces.append(samples[index[1], within])
        return (pieces[0] if len(pieces) == 1 else np.hstack(pieces)).T

    stored = Stored("", (edges[-1], channels), np.dtype("<c8"), read, facts=_facts(headers, edges))
    return stored, headers[0].snapshots
