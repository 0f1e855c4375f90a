"""A folder or an archive, as named runs of bytes."""

import tarfile
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from torchbeam.formats import stored
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Bytes, parsed_as


class Member(NamedTuple):
    size: int
    content: Bytes


def folder_members(folder: Path) -> dict[str, Member]:
    files = (path for path in folder.iterdir() if path.is_file())
    return {path.name: Member(path.stat().st_size, stored.bytes_of(path)) for path in files}


def _unpacked(name: str, size: int, read: Callable[[], bytes], options: ReadOptions) -> Member:
    @cache
    def content() -> np.ndarray:
        options.reserve(f"{name} of a compressed archive", size)
        with parsed_as("an archive"):
            return np.frombuffer(read(), np.uint8, size)

    return Member(size, content)


def _from_zip(path: Path, member: zipfile.ZipInfo) -> bytes:
    stored.require_deflated(member)
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return file.read(member.file_size)


def _from_tar(path: Path, member: tarfile.TarInfo) -> bytes:
    with tarfile.open(path) as archive:
        file = archive.extractfile(member)
        return file.read() if file else b""


def _in_place(path: Path, start: int, size: int) -> np.ndarray:
    return stored.bytes_of(path)()[start : start + size]


def archive_members(path: Path, options: ReadOptions) -> dict[str, Member]:
    """Nothing is ever extracted to disk. The members of a plain tar file stream."""
    if path.suffix.lower() == ".zip":
        with parsed_as("an archive"), zipfile.ZipFile(path) as zipped:
            return {
                m.filename: _unpacked(m.filename, m.file_size, partial(_from_zip, path, m), options)
                for m in zipped.infolist()
            }
    with path.open("rb") as file, parsed_as("an archive"):
        plain = file.read(262)[257:] == b"ustar"
        with tarfile.open(path) as tar:
            files = [member for member in tar.getmembers() if member.isfile()]
    members = {}
    for m in files:
        if plain and not m.issparse():
            stored.require_bytes((m.size,), 1, path.stat().st_size - m.offset_data)
            members[m.name] = Member(m.size, partial(_in_place, path, m.offset_data, m.size))
        else:
            members[m.name] = _unpacked(m.name, m.size, partial(_from_tar, path, m), options)
    return members
