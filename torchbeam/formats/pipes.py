"""Samples from a pipe, raw or in a KrakenSDR's frames, and a beam that leaves by one."""

import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from torchbeam.formats import kraken, stored
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.formats.raw_files import sample_dtype
from torchbeam.formats.table import Table
from torchbeam.settings import notices

# A block is what has come within this long, up to this size.
_WAIT_SECONDS, _BLOCK_BYTES = 0.05, 1 << 22
_MOST_FRAME_BYTES = 1 << 29


def _arriving(descriptor: int) -> Iterator[bytes]:
    """A thread keeps the pipe drained while a block is worked on."""
    chunks: queue.Queue[bytes] = queue.Queue(64)

    def drain() -> None:
        with suppress(OSError):
            while chunk := os.read(descriptor, 1 << 18):
                chunks.put(chunk)
        chunks.put(b"")

    threading.Thread(target=drain, daemon=True).start()
    while first := chunks.get():
        parts, size, deadline = [first], len(first), time.monotonic() + _WAIT_SECONDS
        with suppress(queue.Empty):
            while parts[-1] and size < _BLOCK_BYTES and (left := deadline - time.monotonic()) > 0:
                parts.append(chunks.get(timeout=left))
                size += len(parts[-1])
        yield b"".join(parts)
        if not parts[-1]:
            return


class Pipe:
    """`blocks` gives [channels, n], complex. The other fields are known after the first."""

    def __init__(self, descriptor: int, options: ReadOptions, sensors: int | None) -> None:
        self._source, self._held = _arriving(descriptor), bytearray()
        self._channels = options.channels or sensors
        self._table: Table | None = None
        self.datatype, self.sample_rate = options.datatype, options.sample_rate
        self.frequency_hz: float | None = None
        self.clipped = 0

    def _has(self, size: int) -> bool:
        while len(self._held) < size and (chunk := next(self._source, b"")):
            self._held += chunk
        return len(self._held) >= size

    def _take(self, size: int) -> bytearray:
        taken = self._held[:size]
        del self._held[:size]
        return taken

    def _raw(self, least: int) -> Iterator[np.ndarray]:
        if not (self.datatype and self._channels):
            raise ValueError(
                "raw samples do not describe themselves; give read.datatype and the array"
            )
        dtype = sample_dtype(self.datatype)
        size = dtype.itemsize * self._channels
        self._has(size * least)
        while self._has(size):
            values = np.frombuffer(self._take(len(self._held) // size * size), dtype)
            block = replace(
                stored.in_memory("", values.reshape(-1, self._channels)), full_scale=True
            )
            table = (
                replace(self._table, stored=block)
                if self._table
                else Table(block, 1, (0,)).with_zero()
            )
            self._table = table
            yield table.read(0, table.snapshots)

    def _frames(self) -> Iterator[np.ndarray]:
        if self.datatype not in (None, kraken.DATATYPE):
            raise ValueError(f"a KrakenSDR sends {kraken.DATATYPE}; leave out read.datatype")
        self.datatype, first = kraken.DATATYPE, None
        while self._has(kraken.HEADER_BYTES):
            if not self._held.startswith(kraken.SYNC) and self._has(kraken.RECORDER_PADDING):
                self._take(kraken.RECORDER_PADDING)
                if not self._has(kraken.HEADER_BYTES):
                    return
            header = kraken.Header.of(bytes(self._held[: kraken.HEADER_BYTES]))
            if not header or header.channels > MOST_CHANNELS or header.payload > _MOST_FRAME_BYTES:
                return
            if not self._has(kraken.HEADER_BYTES + header.payload):
                return
            self._take(kraken.HEADER_BYTES)
            samples = np.frombuffer(self._take(header.payload), "<c8")
            if not header.payload or header.capture.is_calibration or header.capture.is_unaligned:
                continue
            first = first or header
            if (header.channels, header.frequency_hz, header.sample_rate) != first[1:4]:
                notices.warn(
                    "the receiver has changed its tuning or channels; start again for them"
                )
                self._held.clear()
                return
            self.sample_rate = float(header.sample_rate) or self.sample_rate
            self.frequency_hz = header.capture.frequency_hz
            yield samples.reshape(header.channels, -1)

    def blocks(self, least: int) -> Iterator[np.ndarray]:
        """The first block of raw samples holds `least` snapshots, if so many come."""
        is_kraken = self._has(len(kraken.SYNC)) and self._held.startswith(kraken.SYNC)
        yield from self._frames() if is_kraken else self._raw(least)
        if self._held:
            notices.warn(f"the input is cut short or damaged; {len(self._held)} bytes are left out")

    @property
    def is_complex(self) -> bool:
        return bool(sample_dtype(self.datatype).names)

    def encoded(self, y: np.ndarray, headroom: float) -> bytes:
        """In the input's datatype. Integers are first divided by `headroom`, and may clip."""
        dtype = sample_dtype(self.datatype)
        part, values = (
            dtype[0] if dtype.names else dtype,
            np.ascontiguousarray(y).view(y.real.dtype),
        )
        if self._table and part.kind != "f":
            counts = np.round(values / np.float64(self._table.scale * headroom) + self._table.zero)
            values = counts.clip(np.iinfo(part).min, np.iinfo(part).max)
            self.clipped += int((values != counts).sum())
        return values.astype(part).tobytes()
