"""SigMF's metadata, with its spatial extension. The `sigmf` package validates and writes it."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.formats.facts import Capture, Facts, Point
from torchbeam.formats.stored import parsed_as
from torchbeam.settings import checks, notices
from torchbeam.settings.checks import FINITE, MAPPING, TEXT, list_of
from torchbeam.settings.text import decode_text

library = partial(checks.import_extra, "sigmf", purpose="reading SigMF", extra="sigmf")
# The others of the specification's own describe the signal, and leave the samples as they are.
_UNDERSTOOD = ("spatial", "antenna", "signal", "capture_details", "traceability")
_OBJECTS = list_of(MAPPING)
_COUNTS = (
    "header_bytes",
    "trailing_bytes",
    "sample_start",
    "sample_count",
    "offset",
    "global_index",
)
_RULES = {f"core:{key}": checks.whole(0) for key in _COUNTS} | {
    "core:num_channels": checks.COUNT,
    "core:sample_rate": checks.POSITIVE,
    "core:frequency": FINITE,
    "core:dataset": TEXT,
    "core:extensions": _OBJECTS | MAPPING,
    "spatial:channel_index": checks.whole(0),
    "spatial:phase_offset": FINITE,
    "spatial:aperture_azimuth": FINITE,
    "spatial:aperture_rotation": FINITE,
    "spatial:calibration": MAPPING,
    "spatial:element_geometry": list_of(MAPPING | list_of(FINITE)),
}


def _require_known_extensions(fields: Mapping[str, Any]) -> None:
    listed = fields.get("core:extensions", [])
    if isinstance(listed, Mapping):  # The form before version 1.0.
        listed = [{"name": name, "optional": use == "optional"} for name, use in listed.items()]
    for extension in listed:
        if extension.get("optional") is False and extension.get("name") not in _UNDERSTOOD:
            raise ValueError(
                f"it requires the SigMF extension {extension.get('name')}, which torchbeam does "
                "not know; if that leaves the samples as they are, mark it optional in the metadata"
            )


def _make_counts_whole(part: dict[str, Any]) -> None:
    """JSON Schema takes 1.0e6 for an integer, and some writers have only floats."""
    for name in (*(f"core:{key}" for key in _COUNTS), "core:num_channels", "spatial:channel_index"):
        if isinstance(value := part.get(name), float) and value.is_integer():
            part[name] = int(value)


def parse_recording(content: bytes) -> dict[str, Any]:
    with parsed_as("SigMF metadata"):
        meta = {"captures": [], "annotations": []} | json.loads(decode_text(content))
        checks.require("global", meta.get("global"), MAPPING)
        checks.require_all(meta, {"captures": _OBJECTS, "annotations": _OBJECTS})
        for part in (meta["global"], *meta["captures"], *meta["annotations"]):
            _make_counts_whole(part)
            checks.require_all(part, _RULES)
    _require_known_extensions(meta["global"])
    return meta


def parse_collection(content: bytes) -> tuple[list[str], Any]:
    """The names of its recordings, and its geometry."""
    with parsed_as("a SigMF collection"):
        fields = json.loads(decode_text(content))["collection"]
        checks.require_all(fields, _RULES)
        names = [s["name"] if isinstance(s, Mapping) else s[0] for s in fields["core:streams"]]
        checks.require("core:streams", names or None, list_of(TEXT))
    _require_known_extensions(fields)
    return names, fields.get("spatial:element_geometry")


def warn_if_invalid(meta: dict[str, Any]) -> None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            library().SigMFFile(metadata=meta).validate()
    except Exception as error:
        reason = str(error).partition("\n")[0][:200]
        notices.warn(f"the metadata departs from the SigMF standard ({reason}); reading on")


def _positions(geometry: Any, first: int, channels: int) -> tuple[Point, ...] | None:
    """A geometry lists either the whole array, or only this file's channels."""
    entries = geometry or []
    own = entries if len(entries) == channels else entries[first : first + channels]
    points: list[Any] = [
        entry.get("point") if isinstance(entry, Mapping) else entry for entry in own
    ]
    known = all(list_of(FINITE).holds(point) and len(point) == 3 for point in points)
    return tuple(map(tuple, points)) if known and len(points) == channels else None


def _angle(bearing: Any, key: str) -> float | None:
    value = bearing.get(key) if isinstance(bearing, Mapping) else None
    return value if FINITE.holds(value) else None


def facts_of(meta: dict[str, Any], geometry: Any, first_channel: int | None) -> Facts:
    """`geometry` and `first_channel` are the collection's, and give way to the recording's own."""
    fields = meta["global"]
    first = fields.get("spatial:channel_index", first_channel)
    offset = fields.get("core:offset", 0)
    entries = meta["captures"] or [{"core:sample_start": offset}]
    # The standard says both that a start counts from the offset, and that it is at least that.
    are_relative = any(entry.get("core:sample_start", 0) < offset for entry in entries)
    captures = []
    for entry in entries:
        start = entry.get("core:sample_start", 0) - (0 if are_relative else offset)
        bearing = entry.get("spatial:calibration", {}).get("bearing")
        clockwise = _angle(bearing, "azimuth")
        heading = _angle(entry.get("spatial:aperture_bearing"), "azimuth")
        own = entry.get("spatial:element_geometry", geometry)
        capture = Capture(
            start,
            entry.get("core:frequency"),
            entry["core:datetime"] if TEXT.holds(entry.get("core:datetime")) else None,
            entry.get("core:global_index", start + offset),
            entry.get("spatial:phase_offset", 0.0),
            "spatial:calibration" in entry,
            None if clockwise is None else (-clockwise, _angle(bearing, "elevation") or 0.0),
            _positions(own, first or 0, fields.get("core:num_channels", 1)),
            entry.get("spatial:aperture_azimuth", heading),
            _angle(entry.get("spatial:aperture_bearing"), "elevation") or 0.0,
            entry.get("spatial:aperture_rotation", 0.0),
        )
        captures.append(capture)
    if any(a.start > b.start for a, b in zip(captures, captures[1:], strict=False)):
        raise ValueError("its captures are out of order; sort them by core:sample_start")
    return Facts(
        fields.get("core:datatype"), fields.get("core:sample_rate"), tuple(captures), first
    )


def _core(**values: Any) -> dict[str, Any]:
    return {f"core:{key}": value for key, value in values.items() if value is not None}


def _tells_of_losses(captures: tuple[Capture, ...]) -> bool:
    """Whether the stream's indices are all known, run forward, and differ from the starts."""
    skipped = [c.stream_index - c.start for c in captures if c.stream_index is not None]
    runs_forward = all(before <= after for before, after in pairwise([0, *skipped]))
    return len(skipped) == len(captures) and runs_forward and any(skipped)


def describe(data: Path, dtype: np.dtype, facts: Facts, description: str) -> str:
    """The metadata of the beam in `data`, with the input's sample rate and captures."""
    is_complex = dtype.kind == "c"
    datatype = f"cf{4 * dtype.itemsize}_le" if is_complex else f"rf{8 * dtype.itemsize}_le"
    with data.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha512").hexdigest()
    fields = _core(
        datatype=datatype,
        description=description,
        recorder="torchbeam",
        sample_rate=facts.sample_rate,
        sha512=checksum,
    )
    recording = library().SigMFFile(global_info=fields)
    has_indices = _tells_of_losses(facts.captures)
    for capture in facts.captures:
        stated = _core(
            frequency=capture.frequency_hz,
            datetime=capture.datetime,
            global_index=capture.stream_index if has_indices else None,
        )
        recording.add_capture(capture.start, stated)
    return recording.dumps() + "\n"
