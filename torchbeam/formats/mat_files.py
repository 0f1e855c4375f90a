"""MATLAB files: which version one is, and the flat arrays of v4."""

import struct
from dataclasses import replace

import numpy as np

from torchbeam.formats import hdf5_files, mat5_files, stored
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_NOT_MAT = "it is truncated, or is not a MAT file of v4 to v7.3; save it again with save -v7"


def _v4_header(head: bytes) -> tuple[np.dtype, bool, tuple[int, int], int, int]:
    """The type, whether it is numeric, the shape, the number of parts and the name's length."""
    for machine, order in enumerate("<>"):
        code, rows, columns, is_complex, length = struct.unpack(
            f"{order}5I", head.ljust(20, b"\xff")
        )
        kind, form = divmod(code - 1000 * machine, 10)
        if 0 <= kind < len(_V4_TYPES) and form < 3 and is_complex < 2 and 0 < length < 256:
            dtype = np.dtype(order + _V4_TYPES[kind])
            return dtype, form == 0, (rows, columns), 1 + is_complex, length
    raise ValueError(_NOT_MAT)


def _open_v4(path: HeldFile) -> list[Stored]:
    found, size, content = [], path.size, path.mapped
    with path.open() as file:
        while head := file.read(20):
            dtype, numeric, shape, count, length = _v4_header(head)
            name = file.read(length).partition(b"\0")[0].decode("latin-1")
            start, plane = file.tell(), shape[0] * shape[1] * dtype.itemsize
            stored.require_bytes(shape, count * dtype.itemsize, size - start)
            parts = [
                stored.flat(content, start + k * plane, shape, dtype, "F") for k in range(count)
            ]
            array = stored.from_parts(name, *parts) if count == 2 else replace(parts[0], name=name)
            found.append(array if numeric else stored.unreadable(name, "text or sparse"))
            file.seek(start + count * plane)
    return found


def open_mat(path: HeldFile, options: ReadOptions) -> list[Stored]:
    with path.open() as file:
        head = file.read(512 + len(_HDF5_MARK))
    if head.startswith((_HDF5_MARK, b"MATLAB 7.3")) or head[512:] == _HDF5_MARK:
        found = hdf5_files.open_hdf5(path, options, matlab=True)
    elif 0 in head[:4]:  # Later versions begin with text.
        found = _open_v4(path)
    elif head[126:128] in (b"IM", b"MI"):
        found = mat5_files.open_v5(path, "<" if head[126:128] == b"IM" else ">", options)
    else:
        raise ValueError(_NOT_MAT)
    return [replace(array, order="F") for array in found]
