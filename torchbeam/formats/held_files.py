"""A file that stays the one that was opened, whatever becomes of its name or the working folder."""

import os
import stat
import sys
import weakref
import zlib
from contextlib import suppress
from io import BufferedReader
from pathlib import Path
from typing import IO

import numpy as np

# A process may often have only 256 or 1024 files open, and a recording may be thousands. Those
# beyond this number are known by their identity alone.
_MOST_HELD = 128
_PROBE_BYTES = 4096
_descriptors: set[int] = set()


class FileChanged(ValueError):
    """The file is sound, but no longer the one that was opened."""


def _let_go(descriptor: int) -> None:
    _descriptors.discard(descriptor)
    os.close(descriptor)


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _version(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


class HeldFile:
    """Readers use it as they would a `Path`. It prints as the name that it was given by.

    On Linux it can be read after it is renamed or deleted. Elsewhere that is refused, and so is,
    anywhere, a file that was written over. One that has only grown is read as far as it then went.
    """

    def __init__(self, given: Path, place: Path | None = None) -> None:
        self.given = given
        self.place = (place or given).absolute()
        self.name = given.name
        self.stem = given.stem
        self.suffix = given.suffix
        self._descriptor: int | None = None
        self._status: os.stat_result | None = None
        with suppress(FileNotFoundError, NotADirectoryError):
            self._status = self.place.stat()
        if self._status and stat.S_ISREG(self._status.st_mode):
            self._hold()

    def _hold(self) -> None:
        with self.place.open("rb") as file:
            self._status = os.fstat(file.fileno())
            self._probes = self._probe(file)
            if sys.platform == "linux" and len(_descriptors) < _MOST_HELD:
                self._descriptor = os.dup(file.fileno())
                _descriptors.add(self._descriptor)
                weakref.finalize(self, _let_go, self._descriptor)

    def _probe(self, file: IO[bytes]) -> int:
        """Of the middle and the end. A recorder that is still at work rewrites the header."""
        probes = []
        for start in (self.size // 2, max(self.size - _PROBE_BYTES, self.size // 2)):
            file.seek(start)
            probes.append(file.read(min(_PROBE_BYTES, self.size - start)))
        file.seek(0)
        return zlib.crc32(b"".join(probes))

    def __str__(self) -> str:
        return str(self.given)

    @property
    def size(self) -> int:
        """In bytes, when it was opened."""
        return self._status.st_size if self._status else 0

    def require_content(self) -> None:
        if self._status is None:
            raise ValueError("it does not exist; check the path")
        if stat.S_ISFIFO(self._status.st_mode):
            raise ValueError(
                "it is a named pipe, which can be read only once; save it to a file, or send it to "
                "the standard input of torchbeam-apply input=-"
            )
        if not stat.S_ISREG(self._status.st_mode):
            raise ValueError("it is not a file; check the path")
        if not self.size:
            raise ValueError("it is empty; copy or save it again")

    def _is_same(self, status: os.stat_result) -> bool:
        return self._status is not None and _identity(status) == _identity(self._status)

    def _open_anew(self) -> BufferedReader:
        """With a position of its own, so that threads can read side by side."""
        if self._descriptor is not None:
            with suppress(OSError):
                return Path(f"/proc/self/fd/{self._descriptor}").open("rb")
        try:
            return self.place.open("rb")
        except FileNotFoundError:
            raise FileChanged(f"{self} is gone since it was opened; load it again") from None

    def open(self) -> BufferedReader:
        file = self._open_anew()
        now = os.fstat(file.fileno())
        is_untouched = self._status and _version(now) == _version(self._status)
        if self._is_same(now) and (is_untouched or self._probe(file) == self._probes):
            return file
        file.close()
        raise FileChanged(f"{self} has been written over since it was opened; load it again")

    def read_bytes(self) -> bytes:
        with self.open() as file:
            return file.read()

    def mapped(self) -> np.ndarray:
        """Its bytes. The file is mapped anew each time, so that its pages are let go."""
        with self.open() as file:
            return np.memmap(file, np.uint8, "r", shape=self.size)

    def is_at_its_place(self) -> bool:
        """For a library that wants a name."""
        self.open().close()
        with suppress(OSError):
            return self._is_same(self.place.stat())
        return False
