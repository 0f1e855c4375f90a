"""What a report shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from torchbeam.settings import checks
from torchbeam.settings.checks import FLAG, MAPPING, NOTHING, TEXT
from torchbeam.settings.plain import plain

_LABELS = checks.Rule("a list of at least one label", lambda v: isinstance(v, list) and bool(v))


@dataclass(frozen=True)
class ReportOptions:
    baseline: str | None = None
    only: Sequence[str] | None = None
    legends: Mapping[str, str] = field(default_factory=dict)
    curves_by: str | None = None
    mat: bool = False

    def __post_init__(self) -> None:
        only = [self.only] if isinstance(self.only, str) else plain(self.only)
        checks.require("only", only, _LABELS | NOTHING)
        checks.require_all(
            vars(self), {"legends": MAPPING, "curves_by": TEXT | NOTHING, "mat": FLAG}
        )
        # A stored label is text, whatever it was in Python.
        object.__setattr__(self, "only", only and list(dict.fromkeys(map(str, only))))
        object.__setattr__(self, "legends", {str(k): str(v) for k, v in self.legends.items()})
