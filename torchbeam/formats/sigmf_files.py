"""SigMF pairs and archives.

The samples go through this package's own reader, which streams them and keeps double precision;
the `sigmf` package checks the metadata and writes the output's.
"""

import hashlib
import io
import json
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from torchbeam import checks
from torchbeam.formats import stored
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.raw_files import Reader, interleaved
from torchbeam.formats.stored import Index, Stored, parsed_as
from torchbeam.text import decode_text

_META, _DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_METADATA_BYTES = 1 << 27
_OBJECTS = checks.list_of(checks.MAPPING)
_library = partial(checks.import_extra, "sigmf", purpose="reading SigMF", extra="sigmf")


def _metadata(file: IO[bytes]) -> dict[str, Any]:
    with parsed_as("SigMF metadata"):
        meta = json.loads(decode_text(file.read(_MOST_METADATA_BYTES)))
        meta = {"captures": [], "annotations": []} | meta
        checks.require("global", meta.get("global"), checks.MAPPING)
        checks.require_all(meta, {"captures": _OBJECTS, "annotations": _OBJECTS})
        counts = dict.fromkeys(
            ("header_bytes", "trailing_bytes", "sample_start", "sample_count", "offset"),
            checks.whole(0),
        )
        rules = counts | {
            "num_channels": checks.COUNT,
            "sample_rate": checks.POSITIVE,
            "frequency": checks.FINITE,
            "dataset": checks.TEXT,
        }
        for part in (meta["global"], *meta["captures"], *meta["annotations"]):
            checks.require_all(part, {f"core:{key}": rule for key, rule in rules.items()})
    return meta


def _verify(file: IO[bytes], meta: dict[str, Any], options: ReadOptions) -> None:
    expected = meta["global"].get("core:sha512")
    if not (expected and options.checksum):
        return
    digest = hashlib.sha512()
    with parsed_as("SigMF data"):
        while block := file.read(1 << 22):
            digest.update(block)
    if digest.hexdigest() != str(expected).lower():
        raise ValueError(
            "its data does not match the checksum in its metadata, so it is truncated or changed; "
            "copy it again, or set read.checksum=false"
        )


def _recording(meta: dict[str, Any], size: int, reader: Callable[[int], Reader]) -> Stored:
    """`reader` takes the number of bytes before the first sample."""
    fields, captures = meta["global"], meta["captures"] or [{}]
    skip, *later = (capture.get("core:header_bytes", 0) for capture in captures)
    if any(later):
        raise ValueError("it has headers between its captures; convert it to a conforming dataset")
    first = fields.get("core:offset", 0)
    kept = [
        {"core:sample_start": max(0, capture.get("core:sample_start", 0) - first)}
        | {
            key: capture[key]
            for key in ("core:frequency", "core:datetime")
            if isinstance(capture.get(key), str | int | float)
        }
        for capture in captures
    ]
    found = interleaved(
        size - skip - fields.get("core:trailing_bytes", 0),
        fields.get("core:datatype"),
        fields.get("core:num_channels", 1),
        reader(skip),
        sample_rate=fields.get("core:sample_rate"),
        captures=kept,
    )
    parts = (*captures, *meta["annotations"])
    claimed = (
        max(p.get("core:sample_start", 0) + p.get("core:sample_count", 0) for p in parts) - first
    )
    if claimed > found.shape[0]:
        raise ValueError(
            f"its metadata describes {claimed} snapshots, but its data holds {found.shape[0]}; it "
            "is truncated, so copy it again"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _library().SigMFFile(metadata=meta).validate()
    except Exception as error:
        reason = str(error).partition("\n")[0][:200]
        warnings.warn(
            f"the metadata departs from the SigMF standard ({reason}); reading on", stacklevel=1
        )
    return found


def _partner(path: Path, name: str) -> Path:
    """The file `name` beside `path`, whatever the case of its letters."""
    exact = path.parent / Path(name).name
    alike = (other for other in path.parent.iterdir() if other.name.lower() == exact.name.lower())
    found = exact if exact.is_file() else next(alike, None)
    if found is None:
        raise ValueError(f"its SigMF partner {exact.name} is missing; put the two in one folder")
    return found


def open_pair(path: Path, options: ReadOptions) -> list[Stored]:
    _library()
    with _partner(path, path.stem + _META).open("rb") as file:
        meta = _metadata(file)
    data = _partner(path, meta["global"].get("core:dataset") or path.stem + _DATA)
    found = _recording(meta, data.stat().st_size, lambda skip: partial(stored.mapped, data, skip))
    with data.open("rb") as file:
        _verify(file, meta, options)
    return [found]


@contextmanager
def _members(path: Path) -> Iterator[dict[str, tuple[Callable[[], Any], int, int | None]]]:
    """For each file in the archive: how to open it, its size, and its offset if it lies plain."""
    if path.suffix.lower() == ".zip":
        with parsed_as("a SigMF archive"):
            zipped = zipfile.ZipFile(path)
        with zipped:
            yield {
                m.filename: (partial(zipped.open, m), m.file_size, None) for m in zipped.infolist()
            }
        return
    with path.open("rb") as file, parsed_as("a SigMF archive"):
        plain = file.read(262)[257:] == b"ustar"
        with tarfile.open(path) as tar:
            files = [member for member in tar.getmembers() if member.isfile()]
    with tarfile.open(path) as tar:
        yield {
            m.name: (
                partial(tar.extractfile, m),
                m.size,
                m.offset_data if plain and not m.issparse() else None,
            )
            for m in files
        }


def _from_bytes(
    data: bytes, skip: int, shape: tuple[int, ...], dtype: np.dtype
) -> Callable[[Index], np.ndarray]:
    return np.frombuffer(data, dtype, shape[0] * shape[1], skip).reshape(shape).__getitem__


def open_archive(path: Path, options: ReadOptions) -> list[Stored]:
    _library()
    with _members(path) as members:
        # Names that start with ._ are macOS's notes about other files.
        stems = {
            Path(name).stem: name[: -len(_META)]
            for name in members
            if name.lower().endswith(_META) and not Path(name).name.startswith("._")
        }
        name = options.variable or next(iter(stems), "")
        if name not in stems or (len(stems) > 1 and not options.variable):
            held = ", ".join(stems) or "none"
            raise ValueError(f"read.variable must name one of its SigMF recordings: {held}")
        by_name = {key.lower(): member for key, member in members.items()}
        if (stems[name] + _DATA).lower() not in by_name:
            raise ValueError(f"its SigMF partner {name}{_DATA} is missing; make the archive again")
        open_meta, _, _ = by_name[(stems[name] + _META).lower()]
        open_data, size, offset = by_name[(stems[name] + _DATA).lower()]
        with parsed_as("a SigMF archive"):
            meta_file, data_file = open_meta(), open_data()
        with meta_file, data_file:
            meta = _metadata(meta_file)
            if offset is not None:
                stored.require_bytes((size,), 1, path.stat().st_size - offset)
                found = _recording(
                    meta, size, lambda skip: partial(stored.mapped, path, offset + skip)
                )
                _verify(data_file, meta, options)
            else:
                options.require_within_limit("a compressed archive's data", size)
                with parsed_as("a SigMF archive"):
                    data = data_file.read()
                found = _recording(meta, len(data), lambda skip: partial(_from_bytes, data, skip))
                _verify(io.BytesIO(data), meta, options)
    return [replace(found, name=name)]


def write_metadata(data: Path, datatype: str, facts: dict[str, Any], description: str) -> None:
    """Describe the beamformed signal in `data`, keeping the input's sample rate and captures."""
    fields = {
        "core:datatype": datatype,
        "core:description": description,
        "core:recorder": "torchbeam",
    }
    if facts["sample_rate"]:
        fields["core:sample_rate"] = facts["sample_rate"]
    recording = _library().SigMFFile(data_file=str(data), global_info=fields)
    for capture in facts["captures"]:
        recording.add_capture(capture["core:sample_start"], dict(capture))
    recording.tofile(str(data.with_suffix(_META)), skip_validate=True)
