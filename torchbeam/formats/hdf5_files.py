"""HDF5, plain or as a MAT file of v7.3."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.formats import stored
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Index, Stored, parsed_as
from torchbeam.settings.checks import import_extra

_NUMERIC = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_library = partial(import_extra, "h5py", purpose="reading HDF5 and MAT v7.3", extra="mat")


def _read(path: Path, place: str, matlab: bool, index: Index) -> np.ndarray:
    with parsed_as("HDF5"), _library().File(path, "r", locking=False) as file:
        # HDF5 lists MATLAB's axes in reverse.
        return np.asarray(file[place][index[::-1]]).T if matlab else np.asarray(file[place][index])


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _array(path: Path, name: str, item: Any, matlab: bool) -> Stored:
    if item.attrs.get("MATLAB_empty") or not item.size:
        return stored.unreadable(name, "empty")
    if _class_of(item) not in _NUMERIC:
        return stored.unreadable(name, _class_of(item))
    if item.external or item.is_virtual:
        return stored.unreadable(name, "its data lies in other files; give those")
    if item.chunks:
        needed = np.prod(
            [-(-n // c) for n, c in zip(item.shape, item.chunks, strict=True)], dtype=float
        )
        written = item.id.get_num_chunks() >= needed
    else:
        written = item.id.get_storage_size() >= item.size * item.dtype.itemsize
    if not written:
        return stored.unreadable(name, "truncated, or never written in full")
    shape = item.shape[::-1] if matlab else item.shape
    return Stored(name, shape, item.dtype, partial(_read, path, item.name, matlab))


def _walk(path: Path, name: str, item: Any, matlab: bool, seen: set[Any]) -> Iterator[Stored]:
    h5py = _library()
    if item.id in seen:
        return
    seen.add(item.id)
    children: list[tuple[str, Any]] = []
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" in item.attrs:
            yield stored.unreadable(name, "sparse")
            return
        hard = (key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink))
        children = [(f"{name}.{key}", partial(item.get, key)) for key in hard if key[0] != "#"]
    elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        # A cell, or one field of an array of structs, whose index goes before the field's name.
        parent, _, field = name.rpartition(".")
        form = (
            f"{name}.{{}}" if _class_of(item) == "cell" or not matlab else f"{parent}.{{}}.{field}"
        )
        for number, reference in enumerate(np.ravel(item[()]), 1):
            children.append(
                (form.replace("{}", str(number)), partial(item.file.__getitem__, reference))
            )
    elif isinstance(item, h5py.Dataset):
        yield _array(path, name, item, matlab)
    for label, child in children:
        try:
            with parsed_as("HDF5"):
                found = list(_walk(path, label.lstrip("."), child(), matlab, seen))
        except ValueError as error:
            found = [stored.unreadable(label.lstrip("."), str(error))]
        yield from found


def open_hdf5(path: Path, options: ReadOptions, matlab: bool = False) -> list[Stored]:
    h5py = _library()
    with parsed_as("HDF5"), h5py.File(path, "r", locking=False) as file:
        return list(_walk(path, "", file["/"], matlab, set()))
