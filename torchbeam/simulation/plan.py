"""How a simulation is sized: its settings, where it is evaluated, and its chunks."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from torchbeam.settings import checks
from torchbeam.settings.checks import COUNT, one_of
from torchbeam.settings.plain import replace_numpy
from torchbeam.simulation.scenario import Scenario

# Trials come in groups with generators of their own, so a chunk can start at any group, and
# snapshots are drawn in blocks. Both fix the order of the draws: a change alters every result.
GROUP = 25
BLOCK = 25
_MOST_SAMPLES_A_SECOND, _MOST_DAYS = 1e10, 30


@dataclass(frozen=True, kw_only=True)
class Plan:
    trials: int = 1000
    snapshots: int = 1000
    seed: int = 0
    device: str = "auto"
    dtype: str = "complex64"
    masking: Literal["auto", "dense", "gather"] = "auto"
    backend: Literal["auto", "numba", "triton", "torch"] = "auto"
    evaluate_every: int | str = "auto"
    memory_gb: float = 1.0
    ber: bool = False
    ber_after: int = 0
    cost: bool = False
    per_trial: bool = False
    # Whether its trials are those of tuning, which no seed gives to a study.
    is_held_out: ClassVar[bool] = False

    def __post_init__(self) -> None:
        replace_numpy(self)
        rules = {
            "trials": COUNT,
            "snapshots": COUNT,
            "seed": checks.whole(0),
            "device": checks.DEVICE,
            "dtype": checks.DTYPE,
            "masking": checks.MASKING,
            "backend": checks.BACKEND,
            "evaluate_every": COUNT | one_of("auto"),
            "memory_gb": checks.POSITIVE,
            "ber": checks.FLAG,
            "cost": checks.FLAG,
            "per_trial": checks.FLAG,
            "ber_after": checks.whole(0),
        }
        checks.require_all(vars(self), rules)
        if self.ber_after and not (self.ber and self.ber_after < self.snapshots):
            raise ValueError(
                f"ber_after needs ber=true, and must be below the {self.snapshots} snapshots"
            )

    def check(self, scenario: Scenario) -> None:
        if self.ber and scenario.modulation == "gaussian":
            raise ValueError("ber needs bits; set scenario.modulation to bpsk or qpsk")
        if self.ber and not scenario.signal_in_training:
            raise ValueError(
                "ber needs the signal in the snapshots; set scenario.signal_in_training=true"
            )
        days = self.trials * self.snapshots * scenario.sensors / _MOST_SAMPLES_A_SECOND / 86_400
        if days > _MOST_DAYS:
            raise ValueError(
                f"trials={self.trials} of {self.snapshots} snapshots would take at least "
                f"{days:,.0f} days, just to draw the data; lower trials or snapshots"
            )

    @property
    def stride(self) -> int:
        if isinstance(self.evaluate_every, str):
            return max(5, self.snapshots // 40)
        return self.evaluate_every

    def grid(self) -> list[int]:
        """The snapshots at which SINR is evaluated: always 1, 100 and the last."""
        points = {1, 100, self.snapshots, *range(self.stride, self.snapshots, self.stride)}
        if self.evaluate_every == "auto":
            points |= {*range(1, 10), *range(10, 30, 2), *range(30, 60, 5), *range(60, 100, 10)}
        return sorted(point for point in points if point <= self.snapshots)
