"""How to read a recording."""

from dataclasses import dataclass

from torchbeam import checks
from torchbeam.checks import COUNT, FLAG, NOTHING, TEXT, one_of

MOST_CHANNELS = 2048


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The `read` keys of `torchbeam-apply`."""

    variable: str | None = None
    layout: str = "auto"
    datatype: str | None = None
    channels: int | None = None
    analytic: bool = False
    bad_samples: str = "refuse"
    checksum: bool = True
    limit_gb: float = 4.0

    def __post_init__(self) -> None:
        rules = {
            "variable": TEXT | NOTHING,
            "layout": one_of("auto", "sensors_first", "snapshots_first", "covariance"),
            "datatype": TEXT | NOTHING,
            "channels": COUNT | NOTHING,
            "analytic": FLAG,
            "bad_samples": one_of("refuse", "skip"),
            "checksum": FLAG,
            "limit_gb": checks.POSITIVE,
        }
        checks.require_all(vars(self), rules)

    def require_within_limit(self, name: str, size: int) -> None:
        """For whatever has to be loaded whole."""
        if size > self.limit_gb * 1e9:
            raise ValueError(
                f"{name} takes {size / 1e9:.3g} GB and must be loaded whole, which is past "
                f"read.limit_gb={self.limit_gb}; raise that, or save it as .npy, which streams"
            )
