"""WAV, FLAC and their kin, through libsndfile."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from torchbeam.formats import audio_headers
from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Index, Stored, parsed_as
from torchbeam.settings import notices
from torchbeam.settings.checks import import_extra
from torchbeam.settings.messages import needless

ENDINGS = (".wav", ".wave", ".rf64", ".w64", ".flac", ".aiff", ".aif", ".caf")
_MOST_WAV_BYTES = 4_000_000_000
_MOST_WAV_RATE = (1 << 30) - 1  # Hz: its bytes a second must fit 32 bits
library = partial(import_extra, "soundfile", purpose="reading sound", extra="audio")


def _rewound(file: Any) -> int:
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    return file.fileno()


def open_audio(path: HeldFile, options: ReadOptions) -> list[Stored]:
    """[samples, channels], as fractions of full scale."""
    soundfile = library()
    if options.layout not in ("auto", "snapshots_first"):
        raise needless("a sound file states its own layout", "read.layout")
    patches, remark = audio_headers.mending_for(path)

    @contextmanager
    def opened() -> Iterator[Any]:
        with (
            parsed_as("sound"),
            audio_headers.Patched(path, patches) if patches else path.open() as source,
            # By its descriptor, libsndfile reads a file without calling back into Python.
            soundfile.SoundFile(source if patches else _rewound(source), closefd=False) as file,
        ):
            yield file

    with opened() as file:
        info = SimpleNamespace(
            **{k: getattr(file, k) for k in ("frames", "channels", "subtype", "samplerate")}
        )
    if not info.frames:
        raise ValueError("it holds no samples; record or copy it again")
    if remark:
        notices.warn(f"{path} {remark}")
    dtype = np.dtype("f8" if info.subtype == "DOUBLE" else "f4")

    def read(index: Index) -> np.ndarray:
        span = range(info.frames)[index[0]]
        with opened() as file:
            file.seek(span.start)
            return file.read(len(span), dtype.name).reshape(len(span), info.channels)[:, index[1]]

    facts = Facts(info.subtype, float(info.samplerate))
    return [Stored("", (info.frames, info.channels), dtype, read, sensor_axis=1, facts=facts)]


def _wav_header(rate: float, samples: int) -> bytes:
    """Of one channel of floats. Beyond 4 GB it is RF64, whose lengths have their own chunk."""
    hertz = min(max(round(rate), 1), _MOST_WAV_RATE)
    size = 4 * samples
    is_long = size >= _MOST_WAV_BYTES
    unknown = 0xFFFF_FFFF
    chunks = struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, 1, hertz, 4 * hertz, 4, 32, 0)
    chunks += struct.pack("<4sII", b"fact", 4, min(samples, unknown))
    chunks += struct.pack("<4sI", b"data", unknown if is_long else size)
    if not is_long:
        return struct.pack("<4sI4s", b"RIFF", 4 + len(chunks) + size, b"WAVE") + chunks
    lengths = struct.pack("<4sIQQQI", b"ds64", 28, 40 + len(chunks) + size, size, samples, 0)
    return struct.pack("<4sI4s", b"RF64", unknown, b"WAVE") + lengths + chunks


@contextmanager
def float_writer(
    path: Path, name: str, rate: float, samples: int
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends to a mono WAV file of floats, which cannot clip.

    libsndfile would not say why a write has failed.
    """
    peak = 0.0

    def write(block: np.ndarray) -> None:
        nonlocal peak
        peak = max(peak, float(np.abs(block).max(initial=0)))
        file.write(np.ascontiguousarray(block, "<f4").data)

    with path.open("wb") as file:
        file.write(_wav_header(rate, samples))
        yield write
    if peak > 1:
        notices.warn(
            f"{name} peaks {20 * np.log10(peak):.1f} dB above full scale. Its floats hold that, "
            "but a player would clip it; turn it down by as much"
        )
