"""Which reader a file gets."""

from pathlib import Path

from torchbeam.formats import mat_files, numpy_files, raw_files, sigmf_files
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored

_READERS = {
    (".npy",): ("npy", numpy_files.open_npy),
    (".npz",): ("npz", numpy_files.open_npz),
    (".mat",): ("mat", mat_files.open_mat),
    (".sigmf-meta", ".sigmf-data"): ("sigmf", sigmf_files.open_pair),
    sigmf_files.ARCHIVES: ("sigmf", sigmf_files.open_archive),
}


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise ValueError(f"it {problem}; check the path")
    if not path.stat().st_size:
        raise ValueError("it is empty; copy or save it again")


def open_file(path: Path, options: ReadOptions, channels: int | None) -> tuple[str, list[Stored]]:
    """The name of the format, and the arrays in the file. `channels` is for a raw file."""
    require_file(path)
    for endings, (name, reader) in _READERS.items():
        if path.name.lower().endswith(endings):
            if options.datatype and path.suffix.lower() == ".sigmf-data":
                break  # The way to read one whose metadata is lost.
            if options.datatype:
                raise ValueError(f"it states its own datatype, as {name}; leave out read.datatype")
            return name, reader(path, options)
    if not options.datatype:
        raise ValueError(
            "its name ends in none of .npy, .npz, .mat, .sigmf and .sigmf-meta. If it is raw "
            "interleaved IQ, give read.datatype, such as cf32_le, ci16_le or cu8"
        )
    if channels is None:
        raise ValueError("a raw file does not say how many channels it has; give read.channels")
    return "raw", raw_files.open_raw(path, options.datatype, channels)
