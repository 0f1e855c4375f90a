"""Samples from a pipe, raw or in a KrakenSDR's frames, and a beam that leaves by one."""

import math
import os
import queue
import struct
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from torchbeam.formats import audio_headers, kraken, stored
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.formats.raw_files import sample_dtype
from torchbeam.formats.table import Table
from torchbeam.settings import checks, notices
from torchbeam.settings.messages import key, needless

# A block is what has come within this long, up to this size. The wait adds to the beam's delay.
_WAIT_SECONDS = 0.05
_BLOCK_BYTES = 1 << 22
_CHUNK_BYTES = 1 << 18
_QUEUED_CHUNKS = 64
# A KrakenSDR's frame is 40 MB, and a WAV's header under 1 MB. What claims far more is damaged.
_MOST_FRAME_BYTES = 1 << 29
_MOST_WAV_HEADER_BYTES = 1 << 24
_MISSING_FRAMES = {
    "lost": "the KrakenSDR has dropped frames, as it does for a slow reader, so the beam has gaps",
    "calibration": "the KrakenSDR's calibration and dummy frames are left out of the beam",
    "unaligned": "frames that the KrakenSDR flags as not aligned are left out of the beam",
}
# How files begin whose header would be taken for samples.
_HEADERS = {b"\x93NUMPY": ".npy", b"fLaC": "FLAC", b"OggS": "Ogg", b"FORM": "AIFF", b".snd": "AU"}
_HEADERS |= {b"MATLAB": "MAT", b"\x89HDF": "HDF5", b"caff": "CAF", b"RIFX": "big-endian WAV"}
_WAV_FLOATS = 3
_WAV_EXTENSIBLE = 0xFFFE


def _arriving(descriptor: int) -> Iterator[bytes]:
    """A thread keeps the pipe drained while a block is worked on."""
    chunks: queue.Queue[bytes] = queue.Queue(_QUEUED_CHUNKS)

    def drain() -> None:
        with suppress(OSError):
            while chunk := os.read(descriptor, _CHUNK_BYTES):
                chunks.put(chunk)
        chunks.put(b"")

    threading.Thread(target=drain, daemon=True).start()
    while first := chunks.get():
        parts = [first]
        size = len(first)
        deadline = time.monotonic() + _WAIT_SECONDS
        with suppress(queue.Empty):
            while parts[-1] and size < _BLOCK_BYTES and (left := deadline - time.monotonic()) > 0:
                parts.append(chunks.get(timeout=left))
                size += len(parts[-1])
        yield b"".join(parts)
        if not parts[-1]:
            return


def _wav_datatype(fields: bytes) -> str:
    """From the content of its fmt chunk."""
    tag, bits = struct.unpack_from("<H12xH", fields)
    if tag == _WAV_EXTENSIBLE:
        tag = int.from_bytes(fields[24:26], "little")
    if tag == _WAV_FLOATS:
        return f"f{bits}_le"
    return "u8" if bits == 8 else f"i{bits}_le"


class Pipe:
    """`blocks` gives [channels, n], complex. The other fields are known after the first."""

    def __init__(self, descriptor: int, options: ReadOptions, sensors: int | None) -> None:
        self._source = _arriving(descriptor)
        self._held = bytearray()
        self._options = options
        self._channels = options.channels or sensors
        self._table: Table | None = None
        self.datatype = options.datatype
        self.sample_rate = options.sample_rate
        self.frequency_hz: float | None = None
        self.missing_frames: Counter[str] = Counter()  # by their kind in `_MISSING_FRAMES`
        self.clipped = 0  # values of the beam

    def _has(self, size: int) -> bool:
        while len(self._held) < size and (chunk := next(self._source, b"")):
            self._held += chunk
        return len(self._held) >= size

    def _take(self, size: int) -> bytearray:
        taken = self._held[:size]
        del self._held[:size]
        return taken

    def _accept(self, sender: str, channels: int, sample_rate: float) -> None:
        """What a header states, unless a key says otherwise."""
        if self._options.channels not in (None, channels):
            raise needless(f"{sender} states {channels} channels", "read.channels")
        if sample_rate and self._options.sample_rate not in (None, sample_rate):
            raise needless(f"{sender} states a sample rate of {sample_rate:g}", "read.sample_rate")
        self._channels = channels
        self.sample_rate = float(sample_rate) or self.sample_rate

    def _pass_wav_header(self) -> float:
        """Gives the number of bytes of samples that follow."""
        self._take(12)
        fields = b""
        while self._has(8):
            name, size = struct.unpack("<4sI", self._take(8))
            if name == b"data" and len(fields) >= 16:
                break
            if size > _MOST_WAV_HEADER_BYTES or not self._has(size):
                break
            content = self._take(size + size % 2)
            fields = bytes(content) if name == b"fmt " else fields
        if len(fields) < 16 or name != b"data":
            raise ValueError("the input starts with a damaged WAV header; send bare samples")
        channels, rate = struct.unpack_from("<2xHI", fields)
        stated = _wav_datatype(fields)
        # I and Q may come as two channels of a WAV.
        is_paired = bool(self.datatype) and self.is_complex and channels % 2 == 0
        datatype = ("c" if is_paired else "r") + stated
        with checks.within("the input has a WAV header: "):
            dtype = sample_dtype(datatype)
        if self.datatype and sample_dtype(self.datatype) != dtype:
            raise needless(f"the input's WAV header states {datatype}", "read.datatype")
        self.datatype = datatype
        self._accept("the input's WAV header", channels // 2 if is_paired else channels, rate)
        return size if 0 < size < audio_headers.UNKNOWN_LENGTH else math.inf

    def _converted(self, content: bytearray) -> np.ndarray:
        values = np.frombuffer(content, sample_dtype(self.datatype)).reshape(
            -1, self._channels or 1
        )
        block = replace(stored.in_memory("", values), full_scale=True)
        if self._table is None:
            self._table = Table(block, 1, (0,)).with_zero()
        return replace(self._table, stored=block).read(0, len(values))

    def _raw(self, least: int) -> Iterator[np.ndarray]:
        for mark, kind in _HEADERS.items():
            if self._held.startswith(mark):
                raise ValueError(
                    f"the input starts with the header of a {kind} file; give it as a file, or "
                    "send bare samples"
                )
        is_wav = self._held.startswith((b"RIFF", b"RF64")) and self._held[8:12] == b"WAVE"
        left = self._pass_wav_header() if is_wav else math.inf
        if not (self.datatype and self._channels):
            raise ValueError(
                f"raw samples do not describe themselves; give {key('read.datatype')} and the array"
            )
        size = sample_dtype(self.datatype).itemsize * self._channels
        self._has(size * least)
        while left >= size and self._has(size):
            whole = int(min(len(self._held), left)) // size * size
            left -= whole
            yield self._converted(self._take(whole))
            if left < size and not (self._has(8) and audio_headers.is_chunk(self._held[:8])):
                left = math.inf  # The length in the header was the sender's guess.
        if left < size:
            self._held.clear()  # The WAV's closing notes.

    def _next_frame(self) -> tuple[kraken.Header, np.ndarray] | None:
        if not self._has(kraken.HEADER_BYTES):
            return None
        if not self._held.startswith(kraken.SYNC) and self._has(kraken.RECORDER_PADDING):
            self._take(kraken.RECORDER_PADDING)
            self._has(kraken.HEADER_BYTES)
        header = kraken.Header.of(bytes(self._held[: kraken.HEADER_BYTES]))
        if not header or header.channels > MOST_CHANNELS or header.payload > _MOST_FRAME_BYTES:
            return None
        if not self._has(kraken.HEADER_BYTES + header.payload):
            return None
        self._take(kraken.HEADER_BYTES)
        return header, np.frombuffer(self._take(header.payload), "<c8")

    def _count_missing(self, kind: str, frames: int = 1) -> None:
        if kind not in self.missing_frames:
            notices.warn(f"{_MISSING_FRAMES[kind]}; the summary counts them")
        self.missing_frames[kind] += frames

    def _data_frames(self) -> Iterator[tuple[kraken.Header, np.ndarray]]:
        before = None
        while frame := self._next_frame():
            header = frame[0]
            if before and (lost := header.frames_lost_since(before)):
                self._count_missing("lost", lost)
            before = header
            if not header.payload or header.capture.is_calibration:
                self._count_missing("calibration")
            elif header.capture.is_unaligned:
                self._count_missing("unaligned")
            else:
                yield frame

    def _frames(self) -> Iterator[np.ndarray]:
        if self.datatype not in (None, kraken.DATATYPE):
            raise needless(f"a KrakenSDR sends {kraken.DATATYPE}", "read.datatype")
        self.datatype = kraken.DATATYPE
        first_tuning = None
        for header, samples in self._data_frames():
            tuning = header.channels, header.frequency_hz, header.sample_rate
            first_tuning = first_tuning or tuning
            if tuning != first_tuning:
                notices.warn(
                    "the receiver has changed its tuning or channels; start again for them"
                )
                self._held.clear()
                return
            self._accept("the KrakenSDR", header.channels, header.sample_rate)
            self.frequency_hz = header.capture.frequency_hz
            yield samples.reshape(header.channels, -1)
        if self.missing_frames["unaligned"] and not first_tuning:
            raise ValueError(
                "the KrakenSDR flagged all its frames as not aligned in delay and phase; check its "
                "calibration, or save them to a file, which is read all the same"
            )

    def blocks(self, least: int) -> Iterator[np.ndarray]:
        """The first block of raw samples holds `least` snapshots, if so many come."""
        self._has(12)  # Enough to tell each kind of header.
        yield from self._frames() if self._held.startswith(kraken.SYNC) else self._raw(least)
        if self._held:
            notices.warn(f"the input is cut short or damaged; {len(self._held)} bytes are left out")

    @property
    def is_complex(self) -> bool:
        return bool(sample_dtype(self.datatype).names)

    @property
    def sample_bytes(self) -> int:
        return sample_dtype(self.datatype).itemsize

    def encoded(self, y: np.ndarray, headroom: float) -> bytes:
        """In the input's datatype. Integers are first divided by `headroom`, and may clip."""
        dtype = sample_dtype(self.datatype)
        part = dtype[0] if dtype.names else dtype
        values = np.ascontiguousarray(y).view(y.real.dtype)
        if self._table and part.kind != "f":
            counts = np.round(values / np.float64(self._table.scale * headroom) + self._table.zero)
            values = counts.clip(np.iinfo(part).min, np.iinfo(part).max)
            self.clipped += int((values != counts).sum())
        return values.astype(part).tobytes()
