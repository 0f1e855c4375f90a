"""SigMF recordings and collections, in a folder or in an archive.

The samples go through this package's own reader, which streams them and keeps double precision.
"""

import hashlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from torchbeam.formats import raw_files, sigmf_metadata, stored
from torchbeam.formats.containers import Member, archive_members, folder_members
from torchbeam.formats.facts import Facts
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Index, Stored
from torchbeam.settings import checks, notices
from torchbeam.settings.messages import Refusal, Remedy, key, needless

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_METADATA_BYTES = 1 << 27  # it is parsed whole, in memory
_HASHED_AT_ONCE = 1 << 24  # bytes
_Members = dict[str, Member]


def _find(members: _Members, name: str) -> Member:
    """Whatever the case of its letters."""
    alike = (member for key, member in members.items() if key.lower() == name.lower())
    found = members.get(name) or next(alike, None)
    if found is None:
        raise ValueError(f"its SigMF partner {name} is missing; put the two in one folder")
    if found.size <= 0:
        raise ValueError(f"{name} is empty; copy or save it again")
    return found


def _text(members: _Members, name: str) -> bytes:
    return _find(members, name).content()[:_MOST_METADATA_BYTES].tobytes()


def _verify(data: Member, expected: Any) -> None:
    digest = hashlib.sha512()
    for start in range(0, data.size, _HASHED_AT_ONCE):
        digest.update(data.content()[start : start + _HASHED_AT_ONCE].data)
    if digest.hexdigest() != str(expected).lower():
        unchecked = Remedy.to_set("read.checksum", False)
        raise Refusal(
            "its data does not match the checksum in its metadata, so it is truncated or "
            f"changed; copy it again, or set {unchecked}",
            unchecked,
        )


def _samples(data: Member, meta: dict[str, Any], facts: Facts) -> Stored:
    """[snapshots, channels], stepping over any header before a capture."""
    fields = meta["global"]
    dtype, channels = raw_files.sample_dtype(facts.datatype), fields.get("core:num_channels", 1)
    headers = [capture.get("core:header_bytes", 0) for capture in meta["captures"]] or [0]
    size = data.size - sum(headers) - fields.get("core:trailing_bytes", 0)
    shape = (raw_files.whole_snapshots(size, facts.datatype, channels), channels)
    runs = [(0, headers[0])]
    for capture, header in zip(facts.captures[1:], headers[1:], strict=True):
        if header:
            runs.append((capture.start, runs[-1][1] + header))
    ends = [*(start for start, _ in runs[1:]), shape[0]]

    def read(index: Index) -> np.ndarray:
        wanted = range(shape[0])[index[0]]
        pieces = [
            stored.flat(data.content, skipped, shape, dtype).read(
                (slice(max(start, wanted.start), min(end, wanted.stop)), index[1])
            )
            for (start, skipped), end in zip(runs, ends, strict=True)
            if start < wanted.stop and end > wanted.start
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    return Stored("", shape, dtype, read, sensor_axis=1, full_scale=True, facts=facts)


def _recording(
    members: _Members,
    stem: str,
    options: ReadOptions,
    geometry: Any = None,
    place: int | None = None,
) -> Stored:
    meta = sigmf_metadata.parse_recording(_text(members, stem + META))
    fields, facts = meta["global"], sigmf_metadata.facts_of(meta, geometry, place)
    dataset = fields.get("core:dataset") and PurePosixPath(fields["core:dataset"]).name
    data = _find(members, stem[: stem.rfind("/") + 1] + dataset if dataset else stem + DATA)
    if data.is_on_disk:
        data.content()  # From now on it is held.
    found = _samples(data, meta, facts)
    if fields.get("core:sha512") and options.checksum:
        _verify(data, fields["core:sha512"])
    parts = (*meta["captures"], *meta["annotations"])
    ends = (p.get("core:sample_start", 0) + p.get("core:sample_count", 0) for p in parts)
    if (claimed := max(ends, default=0) - fields.get("core:offset", 0)) > found.shape[0]:
        notices.warn(
            f"the metadata of {stem} reaches to snapshot {claimed}, but its data holds "
            f"{found.shape[0]}; it may be truncated"
        )
    sigmf_metadata.warn_if_invalid(meta)
    return found


def _collection(members: _Members, name: str, options: ReadOptions) -> list[Stored]:
    streams, geometry = sigmf_metadata.parse_collection(_text(members, name))
    folder, found = name[: name.rfind("/") + 1], list[Stored]()
    for stream in (stream.removesuffix(META) for stream in streams):
        # In an archive, each recording may have a folder of its own.
        stems = [stem for stem in _stems(members, META) if f"/{stem}".endswith(f"/{stream}")]
        stem = stems[0] if len(stems) == 1 else folder + stream
        with checks.within(f"{stream}: "):
            place = sum(array.shape[1] for array in found)
            found.append(replace(_recording(members, stem, options, geometry, place), name=stream))
    return found


def _stems(members: _Members, ending: str) -> list[str]:
    # Names that start with ._ are macOS's notes about other files.
    names = (name for name in members if not PurePosixPath(name).name.startswith("._"))
    return [name[: -len(ending)] for name in names if name.lower().endswith(ending)]


def _open_archive(path: HeldFile, options: ReadOptions) -> list[Stored]:
    members = archive_members(path, options)
    collections, recordings = _stems(members, COLLECTION), _stems(members, META)
    chosen = collections or recordings
    if options.variable:
        known = list(dict.fromkeys(collections + recordings))
        chosen = [stem for stem in known if stem == options.variable]
        chosen = chosen or [stem for stem in known if stem.endswith(f"/{options.variable}")]
    if len(chosen) != 1:
        held = ", ".join(collections + recordings) or "none"
        raise ValueError(f"{key('read.variable')} must name one of its SigMF recordings: {held}")
    if chosen[0] in collections:
        return _collection(members, chosen[0] + COLLECTION, options)
    return [replace(_recording(members, chosen[0], options), name=PurePosixPath(chosen[0]).name)]


def with_partners(path: Path) -> list[Path]:
    """All that is read for this file: a recording's pair, or a collection's recordings."""
    ending = path.suffix.lower()
    if ending not in (META, DATA, COLLECTION):
        return [path]
    stems = [path.stem]
    if ending == COLLECTION:
        streams = sigmf_metadata.parse_collection(path.read_bytes()[:_MOST_METADATA_BYTES])[0]
        stems = [PurePosixPath(stream).name.removesuffix(META) for stream in streams]
    names = {f"{stem}{kind}".lower() for stem in stems for kind in (META, DATA)}
    return sorted({path, *(file for file in path.parent.iterdir() if file.name.lower() in names)})


def open_sigmf(path: HeldFile, options: ReadOptions) -> list[Stored]:
    """One recording, or those of a collection, whose channels lie side by side."""
    sigmf_metadata.library()
    archived = path.name.lower().endswith(ARCHIVES)
    honoured = ["checksum", "variable", "limit_gb"] if archived else ["checksum"]
    options.require_only(honoured, "this SigMF file")
    if options.layout not in ("auto", "snapshots_first"):
        raise needless("SigMF always holds snapshot after snapshot", "read.layout")
    if archived:
        return _open_archive(path, options)
    if path.suffix.lower() == COLLECTION:
        return _collection(folder_members(path), path.name, options)
    return [_recording(folder_members(path), path.stem, options)]
