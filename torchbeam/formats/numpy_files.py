""".npy and .npz. Only their headers are interpreted: nothing is ever unpickled."""

import math
import warnings
import zipfile
from functools import partial
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from torchbeam.formats import stored
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored, parsed_as

_PICKLED = "pickled Python objects, which are never loaded"
_Header = tuple[tuple[int, ...], Literal["C", "F"], np.dtype]


def _header(file: IO[bytes]) -> _Header:
    if file.read(1) == b"\x80":
        raise ValueError("it is a pickle, which is never loaded; save a plain array with np.save")
    file.seek(0)
    with parsed_as("a NumPy array"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about headers that Python 2 wrote
        major, _ = npy.read_magic(file)
        read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, fortran, dtype = read(file)
        if any(length < 0 for length in shape):
            raise ValueError("a negative length")
    return shape, "F" if fortran else "C", dtype


def open_npy(path: HeldFile, options: ReadOptions) -> list[Stored]:
    with path.open() as file:
        shape, order, dtype = _header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError(f"it holds {_PICKLED}; save a plain complex array")
    if not math.prod(shape) * dtype.itemsize:
        raise ValueError(f"its array {list(shape)} is empty; give a recording with samples")
    stored.require_bytes(shape, dtype.itemsize, path.size - offset)
    return [stored.flat(path.mapped, offset, shape, dtype, order)]


def _load_member(path: HeldFile, member: zipfile.ZipInfo, options: ReadOptions) -> np.ndarray:
    options.reserve(f"{member.filename} of {path.name}", member.file_size)
    with parsed_as(".npz"), path.open() as whole, zipfile.ZipFile(whole).open(member) as file:
        return npy.read_array(file, allow_pickle=False)


def open_npz(path: HeldFile, options: ReadOptions) -> list[Stored]:
    found = []
    most = path.size * stored.MOST_COMPRESSION
    with path.open() as whole:
        with parsed_as(".npz"):
            archive = zipfile.ZipFile(whole)
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy")
            try:
                stored.require_deflated(member)
                with parsed_as("an array"), archive.open(member) as file:
                    shape, _, dtype = _header(file)
                if dtype.hasobject:
                    raise ValueError(_PICKLED)
                stored.require_bytes(shape, dtype.itemsize, min(member.file_size, most))
            except ValueError as error:
                found.append(stored.unreadable(name, str(error)))
            else:
                load = stored.loaded_once(partial(_load_member, path, member, options))
                found.append(Stored(name, shape, dtype, load))
    return found
