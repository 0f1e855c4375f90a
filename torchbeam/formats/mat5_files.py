"""MAT files of v5 to v7, which are trees of tagged elements.

SciPy cannot list a struct's fields without loading them all, or a file that holds an object at
all. So the tree is walked here, and only the chosen array is loaded.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from torchbeam.formats import stored
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored
from torchbeam.settings import notices

# The format's own numbers: for the types of elements, the classes of arrays, and their flags.
_MATRIX = 14
_COMPRESSED = 15
_ELEMENTS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_CELL = 1
_STRUCT = 2
_OPAQUE = 17
_COMPLEX = 0x800
_LOGICAL = 0x200
_OTHERS = {4: "text", 5: "sparse", 16: "a function"}
_DEEPEST = 64  # levels of structs and cells, well within the limit on recursion
_LONGEST_HEADER = 1 << 20  # bytes of a shape or of names; a longer one is damage
_CHUNK = 1 << 18  # bytes that are inflated at once
_DAMAGED = "truncated or damaged; copy or save it again"


class _Variable(NamedTuple):
    path: HeldFile
    order: str
    start: int
    compressed: bool
    length: int  # in the file


class _Cursor:
    """Reads a variable's bytes, forward only."""

    def __init__(self, file: IO[bytes], variable: _Variable) -> None:
        self.file, self.order, self.position = file, variable.order, 0
        self._end = variable.start + variable.length
        self._inflater = zlib.decompressobj() if variable.compressed else None
        file.seek(variable.start)

    def _some(self, most: int) -> bytes:
        while self._inflater and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self.file.read(
                min(_CHUNK // 4, self._end - self.file.tell())
            )
            try:
                if (data := self._inflater.decompress(packed, most)) or not packed:
                    return data
            except zlib.error:
                raise ValueError(_DAMAGED) from None
        return b"" if self._inflater else self.file.read(most)

    def _pieces(self, count: int) -> Iterator[bytes]:
        end = self.position + count
        while self.position < end:
            if not (data := self._some(min(end - self.position, _CHUNK))):
                raise ValueError(_DAMAGED)
            self.position += len(data)
            yield data

    def read(self, count: int) -> bytearray:
        data = bytearray()
        for piece in self._pieces(count):
            data += piece
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError(_DAMAGED)
        if self._inflater:
            for _ in self._pieces(position - self.position):
                pass
        else:
            self.file.seek(position - self.position, 1)
            self.position = position

    def verify(self, size: int) -> bool:
        """Read on to the end of `size` bytes. Says whether a deflated stream's checksum was there.

        Some of MATLAB's own files lack it. But a stream that goes on is damaged, as by zeros.
        """
        if not self._inflater:
            return True
        self.skip_to(max(size, self.position))
        if len(self._some(_CHUNK)) >= 8:  # Less is padding.
            raise ValueError(_DAMAGED)
        self._some(_CHUNK)
        return self._inflater.eof

    def word(self) -> int:
        return struct.unpack(f"{self.order}I", self.read(4))[0]

    def element(self, most: int = _LONGEST_HEADER) -> tuple[int, bytearray]:
        """The next element's type and content. Elements start at multiples of 8."""
        self.skip_to(-(-self.position // 8) * 8)
        size, kind = divmod(self.word(), 1 << 16)
        size = size or self.word()  # Only a small element has both in one word.
        if size > most:
            raise ValueError(_DAMAGED)
        return kind, self.read(size)

    def numbers(self, count: int | None = None) -> np.ndarray:
        kind, data = self.element() if count is None else self.element(8 * count)
        dtype = np.dtype(self.order + _ELEMENTS.get(kind, "V1"))
        found, extra = divmod(len(data), dtype.itemsize)
        if dtype.kind == "V" or extra or count not in (None, found):
            raise ValueError(_DAMAGED)
        return np.frombuffer(data, dtype)

    def counts(self) -> list[int]:
        values = self.numbers()
        if not len(values) or values.dtype.kind == "f" or values.min() < 0:
            raise ValueError(_DAMAGED)
        return values.tolist()


class _Loader:
    """A variable is one stream, however many arrays it holds, so they share one forward cursor."""

    def __init__(self, variable: _Variable, options: ReadOptions) -> None:
        self.variable, self._options, self._is_verified = variable, options, False
        self._cursor: _Cursor | None = None
        self._place = 0

    def _verify(self, file: IO[bytes]) -> None:
        cursor = _Cursor(file, self.variable)
        cursor.word()
        if not cursor.verify(8 + cursor.word()):
            notices.warn(
                f"a compressed variable of {self.variable.path} ends without its checksum, so it "
                "may be truncated or damaged; check the samples, or copy it again"
            )
        self._is_verified = True

    def load(self, array: Stored, position: int) -> np.ndarray:
        count, parts, path = math.prod(array.shape), array.dtype.names or (), self.variable.path
        # The values, a part as it is stored, and the room for that to grow in as it is read.
        working = 2 * (array.dtype[0] if parts else array.dtype).itemsize
        self._options.reserve(
            f"{array.name} of {path.name}", count * (array.dtype.itemsize + working)
        )
        values = np.empty(count, array.dtype)
        with path.open() as file, np.errstate(all="ignore"):
            if not self._is_verified:
                self._verify(file)
            cursor, self._cursor = self._cursor, None
            if cursor is None or cursor.position > position:
                cursor = _Cursor(file, self.variable)
            else:
                cursor.file = file
                file.seek(self._place)
            cursor.skip_to(position)
            # MATLAB packs whole-numbered doubles into small integers, so the class sets the type.
            for target in [values[name] for name in parts] or [values]:
                target[:] = cursor.numbers(count)
            self._cursor, self._place = cursor, file.tell()
        return values.reshape(array.shape, order="F")


def _is_wanted(name: str, options: ReadOptions) -> bool:
    """Whether read.variable can match this variable, or anything within it."""
    stems = (stored.dotted(pattern).partition("*") for pattern in options.variables)
    return not options.variables or any(
        f"{stem}.".startswith(f"{name}.") or (bool(star) and name.startswith(stem))
        for stem, star, _ in stems
    )


def _walk(
    cursor: _Cursor, loader: _Loader, name: str, depth: int, options: ReadOptions
) -> Iterator[Stored]:
    """The arrays in the matrix element at the cursor. Indices count from 1, as in MATLAB."""
    cursor.skip_to(-(-cursor.position // 8) * 8)
    kind, size = cursor.word(), cursor.word()
    end = cursor.position + size
    if kind != _MATRIX or depth > _DEEPEST:
        raise ValueError(_DAMAGED)
    if not size:
        return
    flags = cursor.counts()[0]
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(cursor.counts())
    own_name = cursor.element()[1].decode("latin-1")
    name = name if depth else own_name
    count = math.prod(shape)
    if kind in (_CELL, _STRUCT) and not (depth or _is_wanted(name, options)):
        yield stored.unreadable(name, "a cell or struct")
    elif kind in (_CELL, _STRUCT) and count > stored.MOST_PARTS:
        yield stored.unreadable(name, f"a cell or struct of {count} parts, which are too many")
    elif kind in (_CELL, _STRUCT):
        fields = [""]
        if kind == _STRUCT:
            width, names = cursor.counts()[0], cursor.element()[1].decode("latin-1")
            fields = [
                f".{names[k : k + width].partition(chr(0))[0]}"
                for k in range(0, len(names), width or 1)
            ]
        for number in range(1, count + 1) if fields else ():
            place = f".{number}" if kind == _CELL or count > 1 else ""
            for field in fields:
                yield from _walk(cursor, loader, f"{name}{place}{field}", depth + 1, options)
    elif kind in _CLASSES and not flags & _LOGICAL and name:
        stored.require_bytes(shape, 1, size)
        part = np.dtype(_CLASSES[kind])
        array = Stored(name, shape, stored.iq_dtype(part) if flags & _COMPLEX else part, np.array)
        load = stored.loaded_once(partial(loader.load, array, cursor.position))
        yield Stored(name, shape, array.dtype, load)
    elif name:  # The nameless one holds the insides of the file's objects.
        yield stored.unreadable(
            name, "logical" if flags & _LOGICAL else _OTHERS.get(kind, "an object")
        )
    if depth:
        cursor.skip_to(end)


def open_v5(path: HeldFile, order: str, options: ReadOptions) -> list[Stored]:
    found, position, size = [], 128, path.size
    with path.open() as file:
        while position < size:
            file.seek(position)
            kind, length = struct.unpack(f"{order}2I", file.read(8).ljust(8, b"\xff"))
            compressed = kind == _COMPRESSED
            variable = _Variable(path, order, position + 8 * compressed, compressed, length)
            start, position = position, position + 8 + length
            try:
                if position > size:
                    raise ValueError(_DAMAGED)
                arrays = _walk(_Cursor(file, variable), _Loader(variable, options), "", 0, options)
                for number, array in enumerate(arrays):
                    if number > 4 * stored.MOST_PARTS:
                        raise ValueError("it has too many parts; the rest are passed over")
                    found.append(array)
            except ValueError as error:
                found.append(stored.unreadable(f"the variable at byte {start}", str(error)))
    return found
