"""How to read a recording."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields

from torchbeam.settings import checks, notices
from torchbeam.settings.checks import COUNT, FLAG, NOTHING, TEXT, one_of, whole
from torchbeam.settings.messages import key, pointless, setting

MOST_CHANNELS = 2048
_AXIS = whole(-32)
_TWO_NAMES = checks.Rule("[I, Q]", lambda v: checks.list_of(TEXT).holds(v) and len(v) == 2)
_INDEX = checks.Rule(
    "{AXIS:INDEX}, such as {3:0}",
    lambda v: (
        checks.MAPPING.holds(v)
        and all(map(_AXIS.holds, v))
        and all(map(whole(0).holds, v.values()))
    ),
)
_FOR_EVERY_FORMAT = ("channels", "analytic", "bad_samples", "sample_rate", "capture", "layout")
# To go on without these changes no result.
_HARMLESS = ("checksum", "limit_gb")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The `read` keys of `torchbeam-apply`."""

    variable: str | list[str] | None = None
    layout: str = "auto"
    sensor_axis: int | None = None
    index: dict[int, int] | None = None
    order: str = "auto"
    datatype: str | None = None
    channels: int | None = None
    header_bytes: int = 0
    frame: int | None = None
    iq: str = "auto"
    lanes: int | None = None
    capture: int | None = None
    sample_rate: float | None = None
    analytic: bool = False
    bad_samples: str = "refuse"
    checksum: bool = True
    limit_gb: float = 4.0
    _loaded: dict[str, int] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        rules = {
            "variable": TEXT | _TWO_NAMES | NOTHING,
            "layout": one_of("auto", "sensors_first", "snapshots_first", "covariance"),
            "sensor_axis": _AXIS | NOTHING,
            "index": _INDEX | NOTHING,
            "order": one_of("auto", "C", "F"),
            "datatype": TEXT | NOTHING,
            "channels": COUNT | NOTHING,
            "header_bytes": whole(0),
            "frame": COUNT | NOTHING,
            "iq": one_of("auto", "pairs", "lanes"),
            "lanes": COUNT | NOTHING,
            "capture": whole(0) | NOTHING,
            "sample_rate": checks.POSITIVE | NOTHING,
            "analytic": FLAG,
            "bad_samples": one_of("refuse", "skip"),
            "checksum": FLAG,
            "limit_gb": checks.POSITIVE,
        }
        for name, rule in rules.items():
            checks.require(key(f"read.{name}"), getattr(self, name), rule)
        if self.lanes and self.iq != "lanes":
            raise ValueError(
                f"{key('read.lanes')} goes with {setting('read.iq', 'lanes')}; give both, or "
                "neither"
            )
        if self.sensor_axis is not None and self.layout != "auto":
            raise ValueError(
                f"{key('read.sensor_axis')} and {key('read.layout')} both place the sensors; give "
                "one"
            )

    @property
    def variables(self) -> list[str]:
        return [self.variable] if isinstance(self.variable, str) else self.variable or []

    def require_only(self, honoured: Collection[str], kind: str) -> None:
        """Let no key that was set pass in silence."""
        for option in fields(self):
            known = not option.init or option.name in (*honoured, *_FOR_EVERY_FORMAT)
            if known or getattr(self, option.name) == option.default:
                continue
            name = f"read.{option.name}"
            refusal = pointless(f"{key(name)} has no meaning for {kind}", name)
            if option.name not in _HARMLESS:
                raise refusal
            notices.warn(str(refusal), *refusal.remedies)

    def reserve(self, name: str, size: int) -> None:
        """Count something that has to be loaded whole, on top of what already has been."""
        total = size + sum(self._loaded.values()) - self._loaded.get(name, 0)
        if total > self.limit_gb * 1e9:
            raise ValueError(
                f"{name} must be loaded whole, which brings the memory to {total / 1e9:.3g} GB, "
                f"past {key('read.limit_gb')}={self.limit_gb}; raise that, or save it as .npy, "
                "which streams"
            )
        self._loaded[name] = size
