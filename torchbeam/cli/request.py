"""The config of `torchbeam-apply`, checked before torch is loaded."""

import cmath
import glob
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

from torchbeam.angles import ANGLES
from torchbeam.cli.components import find_class, precheck, section
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.geometry import Beam
from torchbeam.recordings.placement import ArrayRequest, read_array
from torchbeam.settings import added_keys, checks, shipped
from torchbeam.settings.checks import FINITE, NOTHING, TEXT, list_of, one_of, whole
from torchbeam.settings.text import natural_order
from torchbeam.simulation.plan import DEVICE, DTYPE

_RULES = {
    "start": whole(0),
    "count": checks.COUNT | NOTHING,
    "look": FINITE | NOTHING,
    "look_elevation": checks.between(-90, 90),
    "look_search_deg": checks.between(0, 45),
    "angles": ANGLES,
    "channels": list_of(whole(0)) | NOTHING,
    "drop": list_of(whole(0)),
    "gains": list_of(FINITE | TEXT | list_of(FINITE)) | TEXT | NOTHING,
    "gains_azimuth": FINITE | one_of("equal") | NOTHING,
    "gains_elevation": checks.between(-90, 90),
    "conjugate": checks.FLAG,
    "remove_dc": checks.FLAG,
    "wideband": checks.FLAG | one_of("auto"),
    "method": one_of("auto", "two_pass", "causal", "per_bin"),
    "look_distance": checks.POSITIVE | NOTHING,
    "band_hz": checks.BAND | NOTHING,
    "lead_in": whole(0) | one_of("auto"),
    "device": DEVICE,
    "backend": checks.BACKEND,
    "dtype": DTYPE | one_of("auto"),
}
_FOR_LISTENING = ("look_elevation", "look_search_deg", "lead_in", "device", "backend", "dtype")


@cache
def _defaults() -> dict[str, Any]:
    former = {"beamformer": shipped.load("beamformer/block_robust_capon")}
    return shipped.load("apply") | shipped.load("constraints") | former


@dataclass(frozen=True)
class Request:
    paths: list[Path]
    array: ArrayRequest
    read: ReadOptions
    beam: Beam
    beamformer: dict[str, Any]
    gains: list[complex] | list[Path] | None
    changed: list[str]  # the keys that are not at their defaults
    start: int
    count: int | None
    look: float | None
    look_elevation: float
    look_search_deg: float
    angles: str
    channels: list[int] | None
    drop: list[int]
    gains_azimuth: float | str | None
    gains_elevation: float
    conjugate: bool
    remove_dc: bool
    wideband: bool | str
    method: str
    look_distance: float | None
    band_hz: list[float] | None
    lead_in: int | str
    device: str
    backend: Any
    dtype: str

    def beamformer_node(self) -> dict[str, Any]:
        """Setting _target_ leaves the default's keys behind, which another class may lack."""
        own = {field.name for field in fields(find_class(self.beamformer["_target_"]))}
        left = _defaults()["beamformer"].items() - {("_target_", self.beamformer["_target_"])}
        return {k: v for k, v in self.beamformer.items() if k in own or (k, v) not in list(left)}

    def warn_if_set(self, keys: Iterable[str], where: str) -> None:
        """No key is accepted and then ignored in silence."""
        for key in keys:
            if key in self.changed:
                warnings.warn(f"{key} has no effect {where}", stacklevel=1)


def _paths(key: str, given: Any) -> list[Path]:
    rule = checks.Rule(
        "a file, a list of files or a pattern such as ch*.bin",
        lambda v: bool(v) and (TEXT | list_of(TEXT)).holds(v),
    )
    checks.require(key, given, rule)
    if not isinstance(given, str):
        return [Path(name).expanduser() for name in given]
    path = Path(given).expanduser()
    if path.exists() or "*" not in given:
        return [path]
    # Only * is special, since brackets are common in names.
    matches = glob.glob("*".join(map(glob.escape, str(path).split("*"))))  # noqa: PTH207
    if not matches:
        raise ValueError(f"{key}: no file matches {given}; check the pattern")
    return [Path(name) for name in sorted(matches, key=natural_order)]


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


def _gains(given: Any) -> list[complex] | list[Path] | None:
    if isinstance(given, str):
        return _paths("gains", given)
    return None if given is None else [_gain(value) for value in given]


def read_request(config: dict[str, Any]) -> Request:
    config = added_keys.filled(config, added_keys.APPLY)
    parts = ("array", "read", "constraints", "beamformer")
    checks.require_keys(config, ["input", *parts, *_RULES])
    checks.require_all(config, _RULES)
    paths, channels = _paths("input", config["input"]), config["channels"]
    shape, reading, wishes, node = (section(config, key) for key in parts)
    with checks.within("array."):
        array = read_array(shape, channels)
    with checks.within("read."):
        options = checks.build(ReadOptions, reading)
    with checks.within("constraints."):
        beam = checks.build(Beam, wishes)
    with checks.within("beamformer."):
        precheck(node, array.sensors)
    m = array.sensors
    if (m or 0) > MOST_CHANNELS:
        raise ValueError(f"array.sensors must be at most {MOST_CHANNELS}; got {m}")
    if channels is not None and not len(channels) == len(set(channels)) == m:
        raise ValueError(
            f"channels must name a different channel for each of the {m} sensors; got {channels}"
        )
    changed = [key for key, value in config.items() if value != _defaults()[key]]
    plain = {key: config[key] for key in _RULES if key != "gains"}
    request = Request(paths, array, options, beam, node, _gains(config["gains"]), changed, **plain)
    if request.look is None:
        request.warn_if_set(
            (*_FOR_LISTENING, "beamformer", "constraints", "method", "look_distance"),
            "without look",
        )
    if not isinstance(config["gains"], str):
        request.warn_if_set(("gains_azimuth", "gains_elevation"), "unless gains is a recording")
    return request
