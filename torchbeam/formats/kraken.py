"""The frames of a KrakenSDR, as iq_header.py of its Heimdall firmware defines them."""

import struct
from pathlib import Path
from typing import NamedTuple

from torchbeam.formats.facts import Capture, Facts

HEADER_BYTES = 1024
DATATYPE = "cf32_le"
_SYNC = (0x2BF7B95A).to_bytes(4, "little")
# The frame's type, the channels, the frequency, the sample rate and the snapshots.
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI")
_DATA_FRAME = 0
_RECORDER_PADDING = 1 << 18  # The firmware's own recorder saves its spare buffer after a frame.


class Frames(NamedTuple):
    channels: int
    snapshots: int  # in each
    number: int
    stride: int
    facts: Facts


def is_kraken(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == _SYNC


def read_frames(path: Path) -> Frames:
    size, captures = path.stat().st_size, list[Capture]()
    with path.open("rb") as file:

        def header(position: int) -> tuple[int, ...] | None:
            file.seek(min(position, size))
            head = file.read(HEADER_BYTES)
            whole = len(head) == HEADER_BYTES and head.startswith(_SYNC)
            return _FIELDS.unpack_from(head) if whole else None

        _, channels, _, rate, snapshots = header(0) or (0,) * 5
        stride = HEADER_BYTES + 8 * channels * snapshots
        if size != stride and not header(stride):
            stride += _RECORDER_PADDING
        if not channels * snapshots or size % stride:
            raise ValueError(
                "it starts as a KrakenSDR's, but its frames are truncated; copy it again"
            )
        for number in range(size // stride):
            kind, *layout, frequency, _, length = header(number * stride) or (0,) * 5
            if (*layout, length) != (channels, snapshots):
                raise ValueError(f"its frame {number} differs from the first; split the file there")
            state = (float(frequency) or None, kind != _DATA_FRAME)
            if not captures or state != (captures[-1].frequency_hz, captures[-1].is_calibration):
                captures.append(Capture(number * snapshots, state[0], is_calibration=state[1]))
    facts = Facts(DATATYPE, float(rate) or None, tuple(captures))
    return Frames(channels, snapshots, size // stride, stride, facts)
