"""Writing one channel, a block at a time: to memory, or to a file in the format of its name."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torchbeam.formats import audio_files, sigmf_files, sigmf_metadata
from torchbeam.formats.facts import Facts

Write = Callable[[np.ndarray], None]
_BLOCK = 1 << 20


@dataclass
class Output:
    path: Path | None
    length: int
    facts: Facts
    samples: np.ndarray | None = None  # once they are written; mapped, if to a file

    def __post_init__(self) -> None:
        if self.path and self.path.suffix.lower() == sigmf_files.META:
            self.path = self.path.with_suffix(sigmf_files.DATA)
        if self.path and (self.path.exists() or not self.path.parent.is_dir()):
            raise ValueError(f"output must be a new file in a folder that exists; got {self.path}")

    @contextmanager
    def writing(self, dtype: np.dtype, title: str) -> Iterator[Write]:
        """Gives a function that appends. A file gets its name only when it is whole."""
        if self.path is None:
            self.samples = rest = np.empty(self.length, dtype)

            def append(block: np.ndarray) -> None:
                nonlocal rest
                rest[: len(block)], rest = block, rest[len(block) :]

            yield append
            return
        ending, dtype = self.path.suffix.lower(), dtype.newbyteorder("<")
        partial = self.path.with_name(f".partial-{secrets.token_hex(4)}")
        with ExitStack() as stack:
            stack.callback(partial.unlink, missing_ok=True)
            if ending in audio_files.ENDINGS:
                if dtype.kind == "c" or ending != ".wav":
                    raise ValueError("sound is written as .wav, if real; name a .npy as output")
                dtype, rate = np.dtype("<f4"), self.facts.sample_rate or 1
                with audio_files.float_writer(partial, self.path.name, rate, self.length) as write:
                    yield write
            else:
                with partial.open("wb") as file:
                    if ending == ".npy":
                        header = {
                            "descr": dtype.str,
                            "fortran_order": False,
                            "shape": (self.length,),
                        }
                        np.lib.format.write_array_header_1_0(file, header)
                    yield lambda block: np.asarray(block, dtype).tofile(file)
            partial.rename(self.path)
        if ending == sigmf_files.DATA:
            datatype = (
                f"cf{4 * dtype.itemsize}_le" if dtype.kind == "c" else f"rf{8 * dtype.itemsize}_le"
            )
            sigmf_metadata.write_metadata(self.path, datatype, self.facts, f"Beamformed: {title}")
        # In each of these formats the samples are the end of the file.
        start = self.path.stat().st_size - self.length * dtype.itemsize
        self.samples = np.memmap(self.path, dtype, "r", start, self.length)


def stretch_of(samples: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A mapped file is read, not touched, so that its pages do not pile up in memory."""
    if not (isinstance(samples, np.memmap) and samples.filename):
        return samples[start:stop]
    offset, count = samples.offset + start * samples.itemsize, min(stop, len(samples)) - start
    return np.fromfile(samples.filename, samples.dtype, count, offset=offset)


def copy(samples: np.ndarray, path: Path, facts: Facts, title: str) -> None:
    with Output(path, len(samples), facts).writing(samples.dtype, title) as write:
        for start in range(0, len(samples), _BLOCK):
            write(stretch_of(samples, start, start + _BLOCK))
