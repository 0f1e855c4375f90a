"""A folder or an archive, as named runs of bytes."""

import tarfile
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from torchbeam.formats import stored
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Bytes, parsed_as


class Member(NamedTuple):
    size: int
    content: Bytes
    is_on_disk: bool = True  # False if it has to be unpacked into memory


def _in_folder(opened: HeldFile, name: str, size: int) -> Member:
    """It is held from its first use on, since a folder may have very many files."""
    if name == opened.name:
        return Member(opened.size, opened.mapped)
    held = cache(partial(HeldFile, opened.given.with_name(name), opened.place.with_name(name)))
    return Member(size, lambda: held().mapped())


def folder_members(opened: HeldFile) -> dict[str, Member]:
    """The files beside this one, and itself."""
    files = (path for path in opened.place.parent.iterdir() if path.is_file())
    return {path.name: _in_folder(opened, path.name, path.stat().st_size) for path in files}


def _unpacked(name: str, size: int, read: Callable[[], bytes], options: ReadOptions) -> Member:
    @cache
    def content() -> np.ndarray:
        options.reserve(f"{name} of a compressed archive", size)
        with parsed_as("an archive"):
            return np.frombuffer(read(), np.uint8, size)

    return Member(size, content, is_on_disk=False)


def _from_zip(path: HeldFile, member: zipfile.ZipInfo) -> bytes:
    stored.require_deflated(member)
    with path.open() as whole, zipfile.ZipFile(whole).open(member) as file:
        return file.read(member.file_size)


def _from_tar(path: HeldFile, member: tarfile.TarInfo) -> bytes:
    with path.open() as whole, tarfile.open(fileobj=whole) as archive:
        file = archive.extractfile(member)
        return file.read() if file else b""


def _in_place(path: HeldFile, start: int, size: int) -> np.ndarray:
    return path.mapped()[start : start + size]


def archive_members(path: HeldFile, options: ReadOptions) -> dict[str, Member]:
    """Nothing is ever extracted to disk. The members of a plain tar file stream."""
    if path.suffix.lower() == ".zip":
        with parsed_as("an archive"), path.open() as file, zipfile.ZipFile(file) as zipped:
            return {
                m.filename: _unpacked(m.filename, m.file_size, partial(_from_zip, path, m), options)
                for m in zipped.infolist()
            }
    with path.open() as file, parsed_as("an archive"):
        plain = file.read(262)[257:] == b"ustar"
        file.seek(0)
        with tarfile.open(fileobj=file) as tar:
            files = [member for member in tar.getmembers() if member.isfile()]
    members = {}
    for m in files:
        if plain and not m.issparse():
            stored.require_bytes((m.size,), 1, path.size - m.offset_data)
            members[m.name] = Member(m.size, partial(_in_place, path, m.offset_data, m.size))
        else:
            members[m.name] = _unpacked(m.name, m.size, partial(_from_tar, path, m), options)
    return members
