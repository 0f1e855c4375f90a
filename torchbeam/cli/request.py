"""The config of `torchbeam-apply`, checked before torch is loaded."""

import cmath
import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchbeam import added_keys, checks
from torchbeam.checks import FINITE, NOTHING, POSITIVE, TEXT, list_of, one_of, whole
from torchbeam.cli.components import precheck, section, with_positions
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.geometry import Beam, Geometry
from torchbeam.simulation.plan import DEVICE, DTYPE

_RULES = {
    "look": FINITE | NOTHING,
    "look_elevation": checks.between(-90, 90),
    "look_search_deg": checks.between(0, 45),
    "channels": list_of(whole(0)) | NOTHING,
    "drop": list_of(whole(0)),
    "gains": list_of(FINITE | TEXT | list_of(FINITE)) | NOTHING,
    "conjugate": checks.FLAG,
    "lead_in": whole(0) | one_of("auto"),
    "device": DEVICE,
    "backend": checks.BACKEND,
    "dtype": DTYPE | one_of("auto"),
}


@dataclass(frozen=True)
class Request:
    paths: list[Path]
    geometry: Geometry
    wavelength: float  # in the unit of the geometry
    read: ReadOptions
    beam: Beam
    beamformer: dict[str, Any]
    gains: list[complex]
    look: float | None
    look_elevation: float
    look_search_deg: float
    channels: list[int] | None
    drop: list[int]
    conjugate: bool
    lead_in: int | str
    device: str
    backend: Any
    dtype: str


def _natural(name: str) -> list[Any]:
    """Sorts ch2 before ch10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]


def _paths(given: Any) -> list[Path]:
    rule = checks.Rule(
        "a file, a list of files or a pattern such as ch*.bin",
        lambda v: bool(v) and (TEXT | list_of(TEXT)).holds(v),
    )
    checks.require("input", given, rule)
    if not isinstance(given, str):
        return [Path(name).expanduser() for name in given]
    path = Path(given).expanduser()
    if path.exists() or "*" not in given:
        return [path]
    # Only * is special, since brackets are common in names.
    matches = glob.glob("*".join(map(glob.escape, str(path).split("*"))))  # noqa: PTH207
    if not matches:
        raise ValueError(f"input: no file matches {given}; check the pattern")
    return [Path(name) for name in sorted(matches, key=_natural)]


def _geometry(fields: dict[str, Any], channels: list[int] | None) -> tuple[Geometry, float]:
    frequency, speed = fields.pop("frequency_hz", None), fields.pop("speed", None)
    checks.require("frequency_hz", frequency, POSITIVE | NOTHING)
    checks.require("speed", speed, POSITIVE)
    fields = with_positions(fields)
    listed, sensors = fields.get("positions"), fields.get("sensors")
    if isinstance(listed, list) and sensors not in (None, len(listed)):
        raise ValueError(
            f"sensors is {sensors}, but array.positions lists {len(listed)}; leave it out"
        )
    if listed is None and sensors is None and channels is None:
        raise ValueError("sensors is missing; give the number of channels, or array.positions")
    if fields.get("spacing") is None:
        if frequency and listed is None and fields.get("radius") is None:
            raise ValueError("spacing is missing; with array.frequency_hz, give it in metres")
        fields["spacing"] = 0.5
    fields["sensors"] = len(channels) if sensors is None and channels is not None else sensors
    return checks.build(Geometry, fields), speed / frequency if frequency else 1.0


def _gain(value: Any) -> complex:
    try:
        gain = (
            complex(*value)
            if isinstance(value, list)
            else complex(re.sub(r"i$", "j", str(value).replace(" ", "")))
        )
    except (ValueError, TypeError):
        gain = 0
    if not (gain and cmath.isfinite(gain)):
        raise ValueError(f"gains must be non-zero numbers such as 0.9 or 0.8-0.3j; got {value!r}")
    return gain


def read_request(config: dict[str, Any]) -> Request:
    config = added_keys.filled(config, added_keys.APPLY)
    parts = ("array", "read", "constraints", "beamformer")
    checks.require_keys(config, ["input", *parts, *_RULES])
    checks.require_all(config, _RULES)
    paths, channels = _paths(config["input"]), config["channels"]
    fields, reading, wishes, node = (section(config, key) for key in parts)
    with checks.within("array."):
        checks.require_known(fields, [*vars(Geometry()), "frequency_hz", "speed"])
        geometry, wavelength = _geometry(fields, channels)
    with checks.within("read."):
        options = checks.build(ReadOptions, reading)
    with checks.within("constraints."):
        beam = checks.build(Beam, wishes)
    with checks.within("beamformer."):
        precheck(node, geometry.sensors)
    m = geometry.sensors
    if m > MOST_CHANNELS:
        raise ValueError(f"array.sensors must be at most {MOST_CHANNELS}; got {m}")
    if channels is not None and not len(channels) == len(set(channels)) == m:
        raise ValueError(
            f"channels must name a different channel for each of the {m} sensors; got {channels}"
        )
    if not set(config["drop"]) <= set(channels or range(m)):
        raise ValueError(
            f"drop must name channels that are in use, counted from 0; got {config['drop']}"
        )
    gains = [1 + 0j] * m if config["gains"] is None else [_gain(value) for value in config["gains"]]
    if len(gains) != m:
        raise ValueError(f"gains must hold one for each of the {m} sensors; got {len(gains)}")
    plain = {key: config[key] for key in _RULES if key != "gains"}
    return Request(paths, geometry, wavelength, options, beam, node, gains, **plain)
