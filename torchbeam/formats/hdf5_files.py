"""HDF5, plain or as a MAT file of v7.3."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from torchbeam.formats import stored
from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Index, Stored, parsed_as
from torchbeam.settings.checks import POSITIVE, import_extra

_NUMERIC = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_RATES = ("samplefreq", "samplerate", "samplingrate", "samplingfrequency", "samplefrequency", "fs")
# Inflating a chunk of this size again for each block costs little.
_SMALL_CHUNK = 1 << 20
_library = partial(import_extra, "h5py", purpose="reading HDF5 and MAT v7.3", extra="mat")


@contextmanager
def _open(path: HeldFile) -> Iterator[Any]:
    """Locks fail on some network drives. But all handles in a process must agree about them."""
    h5py = _library()
    with ExitStack() as stack:
        source = path.place if path.is_at_its_place() else stack.enter_context(path.open())
        try:
            file = h5py.File(source, "r", locking=False)
        except OSError:
            file = h5py.File(source, "r")
        with file:
            yield file


class _Dataset:
    """Reads one. HDF5 inflates a chunk whole, so large ones are kept while they are read from."""

    def __init__(self, path: HeldFile, item: Any, matlab: bool, options: ReadOptions) -> None:
        self._path, self._place, self._matlab, self._options = path, item.name, matlab, options
        self._shape, self._itemsize, self._chunks = item.shape, item.dtype.itemsize, item.chunks
        is_packed = item.chunks and item.id.get_create_plist().get_nfilters()
        self._keeps = is_packed and math.prod(item.chunks) * self._itemsize > _SMALL_CHUNK
        self._box: Index = ()
        self._kept = np.empty(0)

    def _from_file(self, index: Index) -> np.ndarray:
        with parsed_as("HDF5"), _open(self._path) as file:
            return np.asarray(file[self._place][index])

    def _from_kept(self, index: Index) -> np.ndarray:
        spans = [range(n)[part] for n, part in zip(self._shape, index, strict=True)]
        box = tuple(
            slice(span.start // size * size, min(-(-span.stop // size) * size, n))
            for span, size, n in zip(spans, self._chunks, self._shape, strict=True)
        )
        held = zip(self._box, box, strict=True)
        if not self._box or any(new.start < old.start or new.stop > old.stop for old, new in held):
            entries = math.prod(part.stop - part.start for part in box) + math.prod(self._chunks)
            self._options.reserve(f"a chunk of {self._place}", entries * self._itemsize)
            self._box, self._kept = (), np.empty(0)
            self._box, self._kept = box, self._from_file(box)
        within = zip(spans, self._box, strict=True)
        return self._kept[
            tuple(slice(s.start - b.start, s.stop - b.start, s.step) for s, b in within)
        ]

    def read(self, index: Index) -> np.ndarray:
        read = self._from_kept if self._keeps else self._from_file
        # HDF5 lists MATLAB's axes in reverse.
        return read(index[::-1]).T if self._matlab else read(index)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _is_written(item: Any) -> bool:
    """A dataset may declare any shape, and hold none of it."""
    if not item.chunks:
        return item.id.get_storage_size() >= item.size * item.dtype.itemsize
    needed = math.prod(-(-n // c) for n, c in zip(item.shape, item.chunks, strict=True))
    return item.id.get_num_chunks() >= needed


def _sample_rate(item: Any) -> float | None:
    """From an attribute of the dataset, or else of the nearest group above it that has one."""
    for owner in (item, item.parent, item.file):
        for name in owner.attrs:
            if "".join(filter(str.isalpha, name.lower())).removesuffix("hz") in _RATES:
                with suppress(ValueError, TypeError, OSError):
                    if POSITIVE.holds(rate := float(np.asarray(owner.attrs[name]).item())):
                        return rate
    return None


def _array(path: HeldFile, name: str, item: Any, matlab: bool, options: ReadOptions) -> Stored:
    if item.attrs.get("MATLAB_empty") or not item.size:
        return stored.unreadable(name, "empty")
    if _class_of(item) not in _NUMERIC:
        return stored.unreadable(name, _class_of(item))
    if item.external or item.is_virtual:
        return stored.unreadable(name, "its data lies in other files; give those")
    if not _is_written(item):
        return stored.unreadable(name, "truncated, or never written in full")
    shape, read = (
        item.shape[::-1] if matlab else item.shape,
        _Dataset(path, item, matlab, options).read,
    )
    # The key is the user's own word, and an attribute may mean something else.
    facts = Facts(sample_rate=options.sample_rate or _sample_rate(item))
    return Stored(name, shape, item.dtype, read, facts=facts)


def _walk(
    path: HeldFile, name: str, item: Any, matlab: bool, options: ReadOptions, seen: set[Any]
) -> Iterator[Stored]:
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
        if item.size > stored.MOST_PARTS or not _is_written(item):
            yield stored.unreadable(name, f"a cell of {item.size} parts, too many or never written")
            return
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
        yield _array(path, name, item, matlab, options)
    for label, child in children:
        try:
            with parsed_as("HDF5"):
                found = list(_walk(path, label.lstrip("."), child(), matlab, options, seen))
        except ValueError as error:
            found = [stored.unreadable(label.lstrip("."), str(error))]
        yield from found


def open_hdf5(path: HeldFile, options: ReadOptions, matlab: bool = False) -> list[Stored]:
    _library()
    with parsed_as("HDF5"), _open(path) as file:
        found = list(_walk(path, "", file["/"], matlab, options, set()))
        # Each array is listed once. A second name for one counts only if it is asked for.
        for name in map(stored.dotted, options.variables):
            if not any(f"{array.name}.".startswith(f"{name}.") for array in found):
                item = file.get(name.replace(".", "/") or "/")
                if item is not None and item.file == file:
                    found += _walk(path, name, item, matlab, options, set())
    return found
