"""The keys of a recording, with their rules. The command and the library share them.

A new key is a field here, a line in conf/apply.yaml and a keyword in `calls`. Nothing here imports
torch.
"""

import cmath
import dataclasses
import glob
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torchbeam.angles import ANGLES
from torchbeam.formats.options import MOST_CHANNELS, ReadOptions
from torchbeam.geometry import Beam
from torchbeam.recordings.placement import (
    PLACEMENT_KEYS,
    Placement,
    read_placement,
    warn_of_no_effect,
)
from torchbeam.settings import checks
from torchbeam.settings.checks import FINITE, FLAG, NOTHING, TEXT, between, list_of, one_of, whole
from torchbeam.settings.messages import KEYWORDS, Remedy, key, setting
from torchbeam.settings.plain import plain
from torchbeam.settings.text import file_order

READ_KEYS = [f.name for f in dataclasses.fields(ReadOptions) if f.init]
_GAIN = FINITE | TEXT | list_of(FINITE) | checks.Rule("a complex one", lambda v: type(v) is complex)
_MOST_SAMPLES = 1 << 62  # so that sums of them fit 64 bits
_SAMPLES = checks.Rule(
    "a whole number of samples", lambda v: whole(-_MOST_SAMPLES).holds(v) and v <= _MOST_SAMPLES
)


def _key(default: Any, rule: checks.Rule) -> Any:
    return field(default_factory=lambda: default, metadata={"rule": rule})


class _Keys:
    __dataclass_fields__: dict[str, dataclasses.Field]

    @classmethod
    def rules(cls) -> dict[str, checks.Rule]:
        return {k: f.metadata["rule"] for k, f in cls.__dataclass_fields__.items() if f.metadata}

    def __post_init__(self) -> None:
        for name, rule in self.rules().items():
            checks.require(key(name), getattr(self, name), rule)

    def changed(self, names: Iterable[str]) -> list[str]:
        """Those that are not at their defaults."""
        defaults: Any = {name: self.__dataclass_fields__[name].default_factory for name in names}
        return [name for name, default in defaults.items() if getattr(self, name) != default()]

    def warn_if_set(self, names: Iterable[str], where: str) -> None:
        for name in self.changed(names):
            warn_of_no_effect(name, where)

    def require_one_each(self, name: str, sensors: int) -> None:
        values = getattr(self, name)
        if values is not None and len(values) != sensors:
            raise ValueError(
                f"{name} must hold one for each of the {sensors} sensors; got {len(values)}"
            )


@dataclass(frozen=True, kw_only=True)
class Loading(_Keys):
    array: Placement
    read: ReadOptions
    start: int = _key(0, whole(0))
    count: int | None = _key(None, checks.COUNT | NOTHING)
    angles: str = _key("azimuth", ANGLES)
    channels: list[int] | None = _key(None, list_of(whole(0)) | NOTHING)
    drop: list[int] = _key([], list_of(whole(0)))
    gains: Any = _key(None, list_of(_GAIN) | TEXT | NOTHING)
    gains_azimuth: float | str | None = _key(None, FINITE | one_of("equal") | NOTHING)
    gains_elevation: float = _key(0.0, between(-90, 90))
    conjugate: bool = _key(False, FLAG)
    remove_dc: bool = _key(False, FLAG)
    delays: list[int] | None = _key(None, list_of(_SAMPLES) | NOTHING)
    drift: list[float] | None = _key(None, list_of(between(-0.5, 0.5)) | NOTHING)
    balance_iq: bool = _key(False, FLAG)
    repair: bool = _key(True, FLAG)
    wideband: bool | str = _key("auto", FLAG | one_of("auto"))
    band_hz: list[float] | None = _key(None, checks.BAND | NOTHING)


@dataclass(frozen=True, kw_only=True)
class Tuning(_Keys):
    offset_hz: float | None = _key(None, FINITE | NOTHING)
    bandwidth_hz: float | None = _key(None, checks.POSITIVE | NOTHING)


@dataclass(frozen=True, kw_only=True)
class Locating(_Keys):
    locate: str = _key("capon", one_of("capon", "music", "esprit"))
    sources: int | None = _key(None, checks.COUNT | NOTHING)
    smoothing: int = _key(1, checks.COUNT)
    by_frequency: bool = _key(False, FLAG)
    track: bool = _key(False, FLAG)
    track_step: int | None = _key(None, checks.COUNT | NOTHING)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.changed(("locate", "by_frequency", "track"))) > 1:
            raise ValueError(
                f"{setting('locate', 'music')} or esprit, {setting('by_frequency', True)} and "
                "tracking are three ways to find sources; use one, after a tune if the band is "
                "crowded"
            )

    def instead(self, name: str) -> Remedy:
        """Another of those ways, in place of this one."""
        return Remedy({name: True}, tuple(self.changed(("locate", "sources", "smoothing"))))


@dataclass(frozen=True, kw_only=True)
class Listening(_Keys):
    # An instance, or what builds one from the array, the noise power and the elevation.
    beamformer: Any = field(default_factory=lambda: None)
    constraints: Beam = field(default_factory=Beam)
    look: float | None = _key(None, FINITE | NOTHING)
    look_elevation: float = _key(0.0, between(-90, 90))
    look_distance: float | None = _key(None, checks.POSITIVE | NOTHING)
    look_search_deg: float = _key(2.5, between(0, 45))
    method: str = _key(
        "auto", one_of("auto", "two_pass", "causal", "per_bin", "voice", "dry_voice")
    )
    follow: bool = _key(False, FLAG)
    lead_in: int | str = _key("auto", whole(0) | one_of("auto"))
    device: str = _key("cpu", checks.DEVICE)
    backend: Any = _key("auto", checks.BACKEND)
    dtype: str = _key("auto", checks.DTYPE | one_of("auto"))


def paths_of(name: str, given: Any) -> list[Path]:
    rule = checks.Rule(
        "a file, a list of files or a pattern such as ch*.bin",
        lambda v: bool(v) and (TEXT | list_of(TEXT)).holds(v),
    )
    checks.require(name, given, rule)
    if not isinstance(given, str):
        return [Path(entry).expanduser() for entry in given]
    path = Path(given).expanduser()
    if path.exists() or "*" not in given:
        return [path]
    # Only * is special, since brackets are common in names.
    matches = glob.glob("*".join(map(glob.escape, str(path).split("*"))))  # noqa: PTH207
    if not matches:
        raise ValueError(f"{name}: no file matches {given}; check the pattern")
    return [Path(match) for match in sorted(sorted(matches), key=file_order)]


def _gain(value: Any) -> complex:
    try:
        text = re.sub(r"i$", "j", str(value).replace(" ", ""))
        gain = complex(*value) if isinstance(value, list) else complex(text)
    except (ValueError, TypeError):
        gain = 0
    if not (gain and cmath.isfinite(gain)):
        raise ValueError(f"gains must be non-zero numbers such as 0.9 or 0.8-0.3j; got {value!r}")
    return gain


def read_loading(config: Mapping[str, Any]) -> Loading:
    own = {name: config[name] for name in Loading.rules() if name in config}
    checks.require_all(own, Loading.rules())
    channels = own.get("channels")
    shape = checks.section(config, "array")
    reading = checks.section(config, "read")
    with checks.within(key("array.")):
        array = read_placement(shape, channels)
    with checks.within(key("read.")):
        checks.require_known(reading, READ_KEYS)
    options = ReadOptions(**reading)
    m = array.sensors
    if m and m > MOST_CHANNELS:
        raise ValueError(f"{key('array.sensors')} must be at most {MOST_CHANNELS}; got {m}")
    if channels is not None and not len(channels) == len(set(channels)) == m:
        raise ValueError(
            f"channels must name a different channel for each of the {m} sensors; got {channels}"
        )
    if isinstance(own.get("gains"), list):
        own["gains"] = [_gain(value) for value in own["gains"]]
    keys = Loading(array=array, read=options, **own)
    if not isinstance(keys.gains, str):
        keys.warn_if_set(("gains_azimuth", "gains_elevation"), "unless gains is a recording")
    return keys


def read_listening(config: Mapping[str, Any], beamformer: Any) -> Listening:
    given = checks.section(config, "constraints")
    with checks.within(key("constraints.")):
        # An empty list is the default, which is a tuple.
        beam = checks.build(Beam, {name: () if v == [] else v for name, v in given.items()})
    own = {name: config[name] for name in Listening.rules() if name in config}
    keys = Listening(beamformer=beamformer, constraints=beam, **own)
    if keys.look is None:
        keys.warn_if_set(vars(keys), "without look")
    return keys


def as_config(keywords: Mapping[str, Any], kind: type[_Keys]) -> dict[str, Any]:
    """Keywords under the names, and in the sections, that the command has for them."""
    sections = {"array": PLACEMENT_KEYS, "read": READ_KEYS, "constraints": list(vars(Beam()))}
    config: dict[str, Any] = {part: {} for part in sections if part in kind.__dataclass_fields__}
    names = [f"{part}.{name}" for part in config for name in sections[part]] + list(kind.rules())
    by_keyword = {KEYWORDS.get(name, name.rpartition(".")[2]): name for name in names}
    for keyword, value in keywords.items():
        part, _, name = by_keyword[keyword].rpartition(".")
        if name == "channels" and isinstance(value, int):  # A count can only mean read.channels.
            part = "read"
        (config[part] if part else config)[name] = plain(value)
    return config
