"""How a simulation is sized: its settings, where it is evaluated, and its chunks."""

import re
from dataclasses import dataclass
from typing import Literal

from torchbeam import checks
from torchbeam.checks import COUNT, one_of

# Trials come in groups with generators of their own, so a chunk can start at any group, and
# snapshots are drawn in blocks. Both fix the order of the draws: a change alters every result.
GROUP = 25
BLOCK = 25

DEVICE = checks.Rule(
    "auto, cpu, cuda or cuda:N",
    lambda v: isinstance(v, str) and re.fullmatch(r"auto|cpu|cuda(:\d+)?", v) is not None,
)
DTYPE = one_of("complex64", "complex128")


@dataclass(frozen=True, kw_only=True)
class Plan:
    trials: int = 1000
    snapshots: int = 1000
    seed: int = 0
    device: str = "auto"
    dtype: str = "complex64"
    masking: Literal["auto", "dense", "gather"] = "auto"
    backend: Literal["auto", "numba", "torch"] = "auto"
    evaluate_every: int | str = "auto"
    memory_gb: float = 1.0

    def __post_init__(self) -> None:
        rules = {
            "trials": COUNT,
            "snapshots": COUNT,
            "seed": checks.whole(0),
            "device": DEVICE,
            "dtype": DTYPE,
            "masking": checks.MASKING,
            "backend": checks.BACKEND,
            "evaluate_every": COUNT | one_of("auto"),
            "memory_gb": checks.POSITIVE,
        }
        checks.require_all(vars(self), rules)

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
