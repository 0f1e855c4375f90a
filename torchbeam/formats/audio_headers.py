"""Sound files whose header states the wrong length: cut off, never closed, or written to a pipe."""

import io
from typing import IO, Any, NamedTuple

import numpy as np

from torchbeam.formats.held_files import HeldFile

_MOST_CHUNKS = 1000  # before the samples; a real file has a few
_FLAC_TAIL = 1 << 21  # bytes: more than two of the longest frames
UNKNOWN_LENGTH = 0x7FFF_0000  # From here on, a WAV's length is a piped writer's guess.


class Mending(NamedTuple):
    patches: dict[int, bytes]  # by their place in the file
    remark: str = ""


class Patched(io.RawIOBase):
    """A file as if some of its bytes were others. The file itself is never changed."""

    def __init__(self, path: HeldFile, patches: dict[int, bytes]) -> None:
        self._file, self._patches = path.open(), patches

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        start, count = self._file.tell(), self._file.readinto(buffer)
        for place, patch in self._patches.items():
            first, last = max(place, start), min(place + len(patch), start + count)
            if first < last:
                buffer[first - start : last - start] = patch[first - place : last - place]
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


def is_chunk(head: bytes | bytearray) -> bool:
    """Whether this begins one of the chunks that writers put after a WAV's samples."""
    return head.lower().startswith((b"list", b"id3", b"cue ", b"peak", b"bext", b"ixml", b"junk"))


def _are_chunks(file: IO[bytes], position: int, size: int) -> bool:
    """Whether what follows the samples is the header's kind of thing, and not more samples."""
    file.seek(position)
    head = file.read(8)
    is_named = head[:4].isascii() and head[:4].decode().replace(" ", "").isalnum()
    fits = position + 8 + int.from_bytes(head[4:], "little") <= size + 1
    return len(head) < 8 or head.startswith((b"ID3", b"TAG")) or (is_named and fits)


def _wav(file: IO[bytes], size: int, is_long: bool) -> Mending:
    position, frame, length_at = 12, 0, None
    for _ in range(_MOST_CHUNKS):
        file.seek(position)
        head = file.read(24)
        length = int.from_bytes(head[4:8], "little")
        if head[:4] == b"data" or len(head) < 8:
            break
        frame = int.from_bytes(head[20:22], "little") if head[:4] == b"fmt " else frame
        length_at = position + 16 if head[:4] == b"ds64" else length_at
        position += 8 + length + length % 2
    if head[:4] != b"data" or not frame:
        return Mending({})
    place, width = (length_at, 8) if is_long and length_at else (position + 4, 4)
    file.seek(place)
    stated, start = int.from_bytes(file.read(width), "little"), position + 8
    there, is_guess = size - start, width == 4 and stated >= UNKNOWN_LENGTH
    if stated > there:
        cut = f"holds {there // frame} of the {stated // frame} samples that its header states"
        return Mending({}, "" if is_guess or stated == 2**64 - 1 else f"{cut}; it may be truncated")
    ends = {start + stated, start + stated + stated % 2}
    if there - stated < frame or any(_are_chunks(file, end, size) for end in ends):
        return Mending({})
    if there >= 256**width:
        raise ValueError("it is longer than its WAV header can state; read it as raw samples")
    said = (
        f"holds {there // frame} samples, though its header states {stated // frame}; all are read"
    )
    return Mending({place: there.to_bytes(width, "little")}, said)


def _crc(data: bytes, polynomial: int, bits: int) -> int:
    table = np.arange(256) << bits - 8
    for _ in range(8):
        table = (table << 1 ^ polynomial * (table >> bits - 1)) % (1 << bits)
    value, lookup = 0, table.tolist()
    for byte in data:
        value = (value << 8) % (1 << bits) ^ lookup[value >> bits - 8 ^ byte]
    return value


def _flac_frame(head: bytes, block: int) -> tuple[int, int] | None:
    """The first sample and the length of the frame that starts so, if its checksum holds."""
    extra = max(7 - (head[4] ^ 0xFF).bit_length(), 0)  # Its number is coded as UTF-8 is.
    number = head[4] & (0x3F >> extra if extra else 0x7F)
    for byte in head[5 : 5 + extra]:
        number = number << 6 | byte & 0x3F
    code, end = head[2] >> 4, 5 + extra
    stated = {6: 1, 7: 2}.get(code, 0)
    length = int.from_bytes(head[end : end + stated], "big") + 1
    if not stated:
        length = 192 if code == 1 else (144 if code < 6 else 1) << code
    end += stated + {12: 1, 13: 2, 14: 2}.get(head[2] & 15, 0)
    is_frame = code and end < len(head) and not _crc(head[: end + 1], 0x07, 8)
    return (number * (1 if head[1] & 1 else block), length) if is_frame else None


def _flac(file: IO[bytes], size: int) -> Mending:
    """The last frame's number gives the length."""
    info = file.read(26)
    packed, block = int.from_bytes(info[18:26], "big"), int.from_bytes(info[10:12], "big")
    file.seek(max(size - _FLAC_TAIL, 0))
    tail, stated, frames = file.read(), packed % (1 << 36), list[tuple[int, int, int]]()
    at = len(tail)
    while (at := max(tail.rfind(sync, 0, at) for sync in (b"\xff\xf8", b"\xff\xf9"))) >= 0:
        if found := _flac_frame(tail[at : at + 16].ljust(16, b"\xaa"), block):
            # Coded samples may look like a header by chance, but not like two that follow on.
            if last := next((f for f in frames if f[1] == sum(found)), None):
                break
            frames.append((at, *found))
    else:
        last = next((frame for frame in frames if frame[1] == 0), None)
    if last is None or last[1] + last[2] == stated:
        return Mending({})
    is_whole = not _crc(tail[last[0] :], 0x8005, 16)
    there = last[1] + last[2] if is_whole else last[1]
    patches = {18: (packed - stated + there).to_bytes(8, "big")}
    if is_whole and there >= stated:
        return Mending(patches)
    of_stated = f" of the {stated} that its header states" if stated else ""
    return Mending(patches, f"holds {there} whole samples{of_stated}; it may be truncated")


def mending_for(path: HeldFile) -> Mending:
    with path.open() as file:
        mark, size = file.read(4), path.size
        file.seek(0)
        if mark in (b"RIFF", b"RF64"):
            return _wav(file, size, mark == b"RF64")
        if mark == b"fLaC":
            return _flac(file, size)
        head = file.read(24)
    stated = {b"FORM": int.from_bytes(head[4:8], "big"), b"RIFX": int.from_bytes(head[4:8], "big")}
    stated[b"riff"] = int.from_bytes(head[16:], "little")
    if size < stated.get(mark, 0) < UNKNOWN_LENGTH:
        return Mending({}, "is shorter than its header says; it may be truncated")
    return Mending({})
