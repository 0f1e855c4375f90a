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
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI36xI128x4I")
_DATA_FRAME = 0
RECORDER_PADDING = 1 << 18  # The firmware's own recorder saves its spare buffer after a frame.


class Header(NamedTuple):
    kind: int
    channels: int
    frequency_hz: int
    sample_rate: int
    snapshots: int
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
    size, position, frames = path.size, 0, []
    with path.open() as file:

        def header_at(place: int) -> Header | None:
            file.seek(min(place, size))
            return Header.of(file.read(HEADER_BYTES))

        while (header := header_at(position)) and position + HEADER_BYTES + header.payload <= size:
            frames += [(position + HEADER_BYTES, header)] * bool(header.payload)
            position += HEADER_BYTES + header.payload
            file.seek(position)
            if not SYNC.startswith(file.read(4)) and (
                position + RECORDER_PADDING >= size or header_at(position + RECORDER_PADDING)
            ):
                position += RECORDER_PADDING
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


def open_kraken(path: HeldFile) -> tuple[Stored, int]:
    """[snapshots, channels], and the length of the first frame. Frames may differ in length."""
    frames, captures, content = _frames(path), list[Capture](), path.mapped
    first, edges = frames[0][1], [0, *accumulate(header.snapshots for _, header in frames)]
    for number, (start, (_, header)) in enumerate(zip(edges, frames, strict=False)):
        if (header.channels, header.sample_rate) != (first.channels, first.sample_rate):
            raise ValueError(f"its frame {number} differs from the first; split the file there")
        if not captures or replace(captures[-1], start=0) != header.capture:
            captures.append(replace(header.capture, start=start))

    def read(index: Index) -> np.ndarray:
        wanted, pieces, whole = range(edges[-1])[index[0]], [], content()
        for k in range(bisect_right(edges, wanted.start) - 1, bisect_right(edges, wanted.stop - 1)):
            samples = np.ndarray(
                (first.channels, frames[k][1].snapshots), "<c8", whole, frames[k][0]
            )
            pieces.append(
                samples[index[1], max(wanted.start - edges[k], 0) : wanted.stop - edges[k]]
            )
        return (pieces[0] if len(pieces) == 1 else np.hstack(pieces)).T

    flags = {header.overdrive for _, header in frames if not header.capture.is_calibration}
    overdriven = tuple(
        k for k in range(min(first.channels, 32)) if any(flag >> k & 1 for flag in flags)
    )
    facts = Facts(DATATYPE, float(first.sample_rate) or None, tuple(captures), None, overdriven)
    return Stored(
        "", (edges[-1], first.channels), np.dtype("<c8"), read, facts=facts
    ), first.snapshots
