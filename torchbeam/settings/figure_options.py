"""The `figure` keys. Free of matplotlib, so that a bad one is refused at once."""

from dataclasses import dataclass, field

from torchbeam.settings import checks
from torchbeam.settings.checks import FLAG, LIMITS, NOTHING, between, list_of, one_of
from torchbeam.settings.plain import replace_numpy

_INCHES = {"one_column": 3.5, "two_columns": 7.16}  # of an IEEE page
_FARTHEST_LIMIT = 1e100  # matplotlib cannot place ticks where their span overflows
_AXIS_LIMITS = checks.Rule(
    "[low, high], each within ±1e100",
    lambda v: LIMITS.holds(v) and max(map(abs, v)) <= _FARTHEST_LIMIT,
)
_FORMATS = checks.Rule(
    "a list of some of png, pdf and svg", list_of(one_of("png", "pdf", "svg")).holds
)


@dataclass(frozen=True, kw_only=True)
class FigureOptions:
    width: str | float = "two_columns"
    height: float | None = None
    xlim: list[float] | None = None
    ylim: list[float] | None = None
    title: bool = True
    update_note: bool = True
    math: bool = False
    formats: list[str] = field(default_factory=lambda: ["png", "pdf"])
    each_pattern: bool = False
    patterns_together: bool = False
    smi_law: bool = False

    def __post_init__(self) -> None:
        replace_numpy(self)
        flags = ("title", "update_note", "math", "each_pattern", "patterns_together", "smi_law")
        rules = dict.fromkeys(flags, FLAG) | {
            "width": one_of(*_INCHES) | between(2, 30),
            "height": between(1.5, 30) | NOTHING,
            "xlim": _AXIS_LIMITS | NOTHING,
            "ylim": _AXIS_LIMITS | NOTHING,
            "formats": _FORMATS,
        }
        checks.require_all(vars(self), rules)

    @property
    def inches(self) -> float:
        return _INCHES[self.width] if isinstance(self.width, str) else self.width

    @property
    def is_narrow(self) -> bool:
        return self.inches < 5
