"""Which reader a file gets."""

from pathlib import Path

import numpy as np

from torchbeam.formats import (
    audio_files,
    hdf5_files,
    kraken,
    mat_files,
    numpy_files,
    raw_files,
    sigmf_files,
    text_files,
)
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored, in_memory
from torchbeam.settings.messages import key, needless

Input = Path | HeldFile | np.ndarray
SIGMF_ENDINGS = (sigmf_files.META, sigmf_files.DATA, sigmf_files.COLLECTION, *sigmf_files.ARCHIVES)
_AXES = ("sensor_axis", "index", "order", "iq")
# Each format's endings, its reader, and the keys that it honours beside those that all do.
_FORMATS = {
    "npy": ((".npy",), numpy_files.open_npy, _AXES),
    "npz": ((".npz",), numpy_files.open_npz, (*_AXES, "variable", "limit_gb")),
    "mat": ((".mat",), mat_files.open_mat, (*_AXES, "variable", "limit_gb")),
    "hdf5": (
        (".h5", ".hdf5", ".hdf", ".he5"),
        hdf5_files.open_hdf5,
        (*_AXES, "variable", "limit_gb"),
    ),
    "text": (text_files.ENDINGS, text_files.open_text, ("sensor_axis", "iq", "limit_gb")),
    "audio": (audio_files.ENDINGS, audio_files.open_audio, ("iq",)),
    "sigmf": (SIGMF_ENDINGS, sigmf_files.open_sigmf, ("variable", "checksum", "limit_gb")),
}
ENDINGS = tuple(ending for endings, *_ in _FORMATS.values() for ending in endings)
_RAW_KEYS = ("datatype", "header_bytes", "frame", "iq", "lanes")


def held(path: Path | HeldFile) -> HeldFile:
    return path if isinstance(path, HeldFile) else HeldFile(path)


def format_of(path: HeldFile, options: ReadOptions) -> str:
    path.require_content()
    name = path.name.lower()
    kind = next((kind for kind, (endings, *_) in _FORMATS.items() if name.endswith(endings)), None)
    if kind in (None, "text") and text_files.looks_like_text(path):
        kind = "text"
    elif options.datatype and (kind in (None, "text") or name.endswith(sigmf_files.DATA)):
        return "raw"  # Also the way to read SigMF whose metadata is lost.
    if kind and options.datatype:
        raise needless(f"it states its own datatype, as {kind}", "read.datatype")
    if not (kind or kraken.is_kraken(path)):
        raise ValueError(
            "its name ends in none of .npy, .npz, .mat, .h5, .csv, .wav, .flac and SigMF's. If "
            f"it is raw IQ, give {key('read.datatype')}, such as cf32_le, ci16_le or cu8; unless "
            f"it is plain interleaved snapshots, give {key('read.header_bytes')}, "
            f"{key('read.frame')}, {key('read.layout')} and {key('read.iq')} too"
        )
    return kind or "raw"


def open_file(path: Input, options: ReadOptions, channels: int | None) -> tuple[str, list[Stored]]:
    """The name of the format, and the arrays in the file. `channels` is for a raw file."""
    if isinstance(path, np.ndarray):
        options.require_only(_AXES, "samples in memory")
        return "memory", [in_memory("", path)]
    path = held(path)
    kind = format_of(path, options)
    if kind == "raw":
        options.require_only(_RAW_KEYS, "a raw file")
        return kind, [raw_files.open_raw(path, options, channels)]
    _, reader, keys = _FORMATS[kind]
    options.require_only(keys, f"a file of the format {kind}")
    return kind, reader(path, options)
