"""MATLAB files: v5 to v7 through SciPy, and v7.3 through h5py."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from torchbeam.checks import import_extra
from torchbeam.formats import stored
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Index, Stored, parsed_as

_HEADER_BYTES = 128
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_NUMERIC = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_library = partial(import_extra, purpose="reading a MAT file", extra="mat")


def _not_numbers(name: str, kind: str) -> Stored:
    return Stored(f"{name} ({kind})", (), lambda _: np.array(""))


def _require_whole_elements(path: Path, order: Literal["little", "big"]) -> None:
    """Each variable of a v5 file starts with its length. SciPy would allocate that unchecked."""
    size, position = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as file:
        while position < size:
            file.seek(position + 4)
            position += 8 + int.from_bytes(file.read(4), order)
    if position > size:
        raise ValueError(
            "a variable's header claims more data than the file holds; it is truncated or "
            "damaged, so copy or save it again"
        )


def _load_v5(
    path: Path, name: str, shape: tuple[int, ...], kind: str, options: ReadOptions
) -> np.ndarray:
    stored.require_bytes(shape, 1, path.stat().st_size * stored.MOST_COMPRESSION)
    # The listing does not say whether it is complex, so allow for that.
    options.require_within_limit(name, 2 * math.prod(shape) * np.dtype(kind).itemsize)
    loadmat = _library("scipy.io").loadmat
    with parsed_as("a MAT file"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("error")
        # mat_dtype=True would drop the imaginary parts.
        values = loadmat(file, variable_names=[name])[name].reshape(shape)
    # MATLAB packs whole-numbered doubles into small integers, which are no ADC counts.
    return values if values.dtype.kind == "c" else values.astype(kind, copy=False)


def _open_v5(path: Path, options: ReadOptions) -> list[Stored]:
    whosmat = _library("scipy.io").whosmat
    with parsed_as("a MAT file"), path.open("rb") as file:
        listed = whosmat(file)
    found = []
    for name, shape, kind in listed:
        if kind not in _NUMERIC:
            found.append(_not_numbers(name, kind))
            continue
        load = partial(_load_v5, path, name, shape, kind, options)
        declared = np.dtype(kind) if "int" in kind else None
        found.append(Stored(name, shape, stored.loaded_once(load), declared=declared))
    return found


def _read_v73(path: Path, name: str, index: Index) -> np.ndarray:
    # HDF5 lists MATLAB's axes in reverse.
    with parsed_as("a v7.3 MAT file"), _library("h5py").File(path, "r", locking=False) as file:
        return np.asarray(file[name][index[::-1]]).T


def _open_v73(path: Path) -> list[Stored]:
    h5py, listed = _library("h5py"), []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            kind = "empty" if item.attrs.get("MATLAB_empty") or not item.size else kind
            held = item.id.get_storage_size() * (stored.MOST_COMPRESSION if item.compression else 1)
            listed.append(
                (name, kind, item.shape, item.dtype.itemsize, 0 if item.external else held)
            )

    with parsed_as("a v7.3 MAT file"), h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
    found = []
    for name, kind, shape, itemsize, held in listed:
        if kind not in _NUMERIC:
            found.append(_not_numbers(name, kind))
            continue
        stored.require_bytes(shape[::-1], itemsize, held)
        found.append(Stored(name.replace("/", "."), shape[::-1], partial(_read_v73, path, name)))
    return found


def open_mat(path: Path, options: ReadOptions) -> list[Stored]:
    with path.open("rb") as file:
        head = file.read(512 + len(_HDF5_MARK))
    if head.startswith((_HDF5_MARK, b"MATLAB 7.3")) or head[512:] == _HDF5_MARK:
        return _open_v73(path)
    if head[126:_HEADER_BYTES] not in (b"IM", b"MI"):
        raise ValueError(
            "is truncated, or is not a MAT file of v5 to v7.3; save it again with save -v7"
        )
    _require_whole_elements(path, "little" if head[126:_HEADER_BYTES] == b"IM" else "big")
    return _open_v5(path, options)
