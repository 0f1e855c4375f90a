"""WAV, FLAC and their kin, through libsndfile."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from torchbeam.formats import audio_headers
from torchbeam.formats.facts import Facts
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Index, Stored, parsed_as
from torchbeam.settings import notices
from torchbeam.settings.checks import import_extra

ENDINGS = (".wav", ".wave", ".rf64", ".w64", ".flac", ".aiff", ".aif", ".caf")
_MOST_WAV_BYTES = 4_000_000_000
library = partial(import_extra, "soundfile", purpose="reading and writing sound", extra="audio")


def open_audio(path: Path, options: ReadOptions) -> list[Stored]:
    """[samples, channels], as fractions of full scale."""
    soundfile = library()
    if options.layout not in ("auto", "snapshots_first"):
        raise ValueError("a sound file states its own layout; leave out read.layout")
    patches, remark = audio_headers.mending_for(path)

    @contextmanager
    def opened() -> Iterator[Any]:
        # As bytes, a name need not be UTF-8.
        name = str(path) if os.name == "nt" else os.fsencode(path)
        with (
            parsed_as("sound"),
            audio_headers.Patched(path, patches) if patches else nullcontext(name) as source,
            soundfile.SoundFile(source) as file,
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


@contextmanager
def float_writer(
    path: Path, name: str, rate: float, samples: int
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends to a mono WAV file of floats, which cannot clip."""
    soundfile, kind = library(), "WAV" if 4 * samples < _MOST_WAV_BYTES else "RF64"
    peak = 0.0

    def write(block: np.ndarray) -> None:
        nonlocal peak
        peak = max(peak, float(np.abs(block).max(initial=0)))
        file.write(block)

    try:
        with soundfile.SoundFile(
            str(path), "w", max(round(rate), 1), 1, "FLOAT", format=kind
        ) as file:
            yield write
    except soundfile.SoundFileError as error:
        raise OSError(errno.EIO, str(error), str(path)) from None
    if peak > 1:
        notices.warn(
            f"{name} peaks {20 * np.log10(peak):.1f} dB above full scale. Its floats hold that, "
            "but a player would clip it; turn it down by as much"
        )
