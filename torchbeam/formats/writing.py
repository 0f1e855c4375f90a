"""Writing one channel, a block at a time: to memory, or to a file in the format of its name."""

import errno
import io
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Protocol

import numpy as np

from torchbeam.formats import audio_files, claims, opening, sigmf_files, sigmf_metadata
from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import HeldFile

Write = Callable[[np.ndarray], None]
_COPIED_AT_ONCE = 1 << 20  # samples
# Endings of raw files that state a datatype, as GNU Radio and its kin use them.
_RAW_TYPES = {".cf32": "<c8", ".fc32": "<c8", ".cfile": "<c8", ".cf64": "<c16", ".f32": "<f4"}
# Those that name a format which we neither read nor write.
_FOREIGN = (
    *(".cs8", ".cu8", ".cs16", ".ci16", ".sc16", ".iqf", ".mp3", ".ogg", ".opus", ".m4a"),
    *(".json", ".xlsx", ".parquet", ".nc", ".fits", ".pkl", ".pickle", ".pt", ".pth"),
    *(".zip", ".gz", ".xz", ".bz2", ".tar", ".png", ".pdf"),
)
_SIGMF_PAIR = (sigmf_files.DATA, sigmf_files.META)


class Output(Protocol):
    samples: np.ndarray | None  # once they are written; mapped, if to a file

    def writing(self, dtype: np.dtype, title: str) -> AbstractContextManager[Write]:
        """Gives a function that appends. To call this again starts the output anew."""

    def written(self) -> np.ndarray:
        """The samples after `writing`, though a file has not got its name yet."""


class _InMemory:
    def __init__(self, length: int) -> None:
        self.samples: np.ndarray | None = None
        self._length = length

    @contextmanager
    def writing(self, dtype: np.dtype, title: str) -> Iterator[Write]:
        samples = np.empty(self._length, dtype)
        done = 0

        def append(block: np.ndarray) -> None:
            nonlocal done
            samples[done : done + len(block)] = block
            done += len(block)

        yield append
        self.samples = samples

    def written(self) -> np.ndarray:
        assert self.samples is not None
        return self.samples


@contextmanager
def _flat_writer(path: Path, header: bytes, dtype: np.dtype) -> Iterator[Write]:
    """Through Python's own file. NumPy's `tofile` does not notice a failure of its last bytes."""
    with path.open("wb") as file:

        def append(block: np.ndarray) -> None:
            file.write(np.ascontiguousarray(block, dtype).data)

        file.write(header)
        yield append


def _npy_header(dtype: np.dtype, length: int) -> bytes:
    header = io.BytesIO()
    fields = {"descr": dtype.str, "fortran_order": False, "shape": (length,)}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


class _InFile:
    """It writes the drafts of a path and of its companion."""

    def __init__(self, path: Path, drafts: list[Path], length: int, facts: Facts) -> None:
        self.samples: np.ndarray | None = None
        self._path = path
        self._drafts = drafts
        self._length = length
        self._facts = facts

    @contextmanager
    def writing(self, dtype: np.dtype, title: str) -> Iterator[Write]:
        ending = self._path.suffix.lower()
        draft = self._drafts[0]
        stated = "<f4" if ending == ".wav" else _RAW_TYPES.get(ending)
        self._dtype = np.dtype(stated) if stated else dtype.newbyteorder("<")
        if ending == ".wav":
            rate = self._facts.sample_rate or 1
            writer = audio_files.float_writer(draft, self._path.name, rate, self._length)
        else:
            header = _npy_header(self._dtype, self._length) if ending == ".npy" else b""
            writer = _flat_writer(draft, header, self._dtype)
        try:
            with writer as write:
                yield write
            if ending == sigmf_files.DATA:
                text = sigmf_metadata.describe(
                    draft, self._dtype, self._facts, f"Beamformed: {title}"
                )
                self._drafts[1].write_text(text, encoding="utf-8")
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not error.filename:
                error.filename = os.fspath(self._path)
            raise

    def written(self) -> np.ndarray:
        return self.mapped(self._drafts[0])

    def mapped(self, path: Path) -> np.ndarray:
        """In each of these formats the samples are the end of the file."""
        held = HeldFile(path)
        start = held.size - self._length * self._dtype.itemsize
        with held.open() as file:
            samples = np.memmap(file, self._dtype, "r", start, self._length)
        vars(samples)["held_file"] = held
        return samples


def _require_writable(path: Path, is_complex: bool) -> None:
    name, ending = path.name.lower(), path.suffix.lower()
    if ending in audio_files.ENDINGS:
        if is_complex or ending != ".wav":
            raise ValueError("sound is written as .wav, if real; name a .npy as output")
    elif ending in _SIGMF_PAIR:
        sigmf_metadata.library()
    elif ending in _RAW_TYPES:
        if is_complex != (np.dtype(_RAW_TYPES[ending]).kind == "c"):
            kind = "complex" if is_complex else "real"
            raise ValueError(f"the beam is {kind}, and a {ending} is not; name a .npy as output")
    elif ending != ".npy" and name.endswith((*opening.ENDINGS, *_FOREIGN)):
        raise ValueError(
            f"output cannot be written as {ending}; name a .npy, .wav or .sigmf-data, or a .bin "
            "for bare samples"
        )


@contextmanager
def open_output(path: Path | None, length: int, is_complex: bool, facts: Facts) -> Iterator[Output]:
    """Claims the name at once. The file gets it only if the whole block succeeds."""
    if path is None:
        yield _InMemory(length)
        return
    _require_writable(path, is_complex)
    paths = [path.absolute()]
    if path.suffix.lower() in _SIGMF_PAIR:
        paths = [paths[0].with_suffix(ending) for ending in _SIGMF_PAIR]
    with claims.claimed(paths) as drafts:
        output = _InFile(paths[0], drafts, length, facts)
        yield output
    output.samples = output.mapped(paths[0])


def stretch_of(samples: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A mapped output is read, not touched, so that its pages do not pile up in memory."""
    held: HeldFile | None = getattr(samples, "held_file", None)
    if held is None:
        return samples[start:stop]
    stretch = np.empty(min(stop, len(samples)) - start, samples.dtype)
    with held.open() as file:
        file.seek(held.size - (len(samples) - start) * samples.itemsize)
        file.readinto(stretch.data)
    return stretch


def copy(samples: np.ndarray, path: Path, facts: Facts, title: str) -> None:
    with (
        open_output(path, len(samples), samples.dtype.kind == "c", facts) as output,
        output.writing(samples.dtype, title) as write,
    ):
        for start in range(0, len(samples), _COPIED_AT_ONCE):
            write(stretch_of(samples, start, start + _COPIED_AT_ONCE))
