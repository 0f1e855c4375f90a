"""Where a beamformer's settings are sought."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from torchbeam.settings import checks
from torchbeam.settings.plain import plain, replace_numpy


@dataclass(frozen=True)
class Range:
    """All values from `low` to `high`; the whole numbers only, for a field of the type `int`.

    With `log`, values count as near each other by their ratio, which suits steps and loadings.

    >>> search = {"step": Range(1e-7, 1e-1, log=True), "rank": [2, 5, 8]}
    """

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        replace_numpy(self)
        checks.require("log", self.log, checks.FLAG)
        checks.require("low", self.low, checks.POSITIVE if self.log else checks.FINITE)
        above_low = checks.number(f"a number above low, {self.low:g}", lambda v: v > self.low)
        checks.require("high", self.high, above_low)


# By the name of a field, or "bound.alpha" for one of the bound's: a range, or the values to try.
Search = Mapping[str, Range | Sequence[Any]]

# Memories from 3 snapshots to no forgetting, each about 1.4 times as long as the one before.
FORGETTING = (
    *(0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.985, 0.99),
    *(0.993, 0.995, 0.997, 0.998, 0.999, 0.9995, 1.0),
)
# A fixed step is in units of 1/power. This covers interferers up to 120 dB above the signal.
STEP = Range(1e-13, 10, log=True)
# Those above the number of sensors are passed over.
RANK = Range(1, 64, log=True)
# As a multiple of the sensors' power, from far below the noise to where nothing is learned.
REGULARIZATION = Range(1e-7, 1e6, log=True)
# Half the width of the sector in which the wanted source may lie.
SECTOR_DEG = Range(0.5, 30, log=True)


def read_search(search: Any) -> dict[str, Range | list[Any]]:
    """From a class or a call, or from a config, where a range is {low: 1, high: 9, log: true}."""
    checks.require("search", search, checks.MAPPING)
    found: dict[str, Range | list[Any]] = {}
    for name, given in search.items():
        values = plain(given)
        if isinstance(values, Mapping) and "low" not in values and values:
            found |= {f"{name}.{key}": inner for key, inner in read_search(values).items()}
        elif isinstance(values, Mapping):
            with checks.within(f"{name}."):
                found[name] = checks.build(Range, values)
        elif isinstance(values, Range) or (isinstance(values, list) and values):
            found[name] = values
        else:
            raise ValueError(f"{name} must be a Range, or a list of values to try; got {given!r}")
    return found
