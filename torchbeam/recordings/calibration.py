"""From the channels as recorded to the sensors in use: their gains, and what is left out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Calibration:
    """A channel's name is its number in the file. A sensor's place counts among the kept ones."""

    names: list[int]  # of each chosen channel
    gains: np.ndarray  # one for each of them
    conjugate: bool
    dropped: dict[int, str]  # by name, with the reason
    repaired_db: dict[int, float] = field(default_factory=dict)  # by name: the gain that was added

    @property
    def kept(self) -> list[int]:
        return [k for k, name in enumerate(self.names) if name not in self.dropped]

    @property
    def kept_names(self) -> list[int]:
        return [name for name in self.names if name not in self.dropped]

    def of_kept(self, block: np.ndarray) -> np.ndarray:
        """[channels, n] -> [sensors, n]."""
        return block[self.kept] if self.dropped else block

    def for_all(self, values: np.ndarray) -> np.ndarray:
        """[..., sensors] -> [..., channels], with 0 for those that are dropped."""
        whole = np.zeros((*values.shape[:-1], len(self.names)), values.dtype)
        whole[..., self.kept] = values
        return whole

    def samples(self, block: np.ndarray) -> np.ndarray:
        """[sensors, n], after the gains and any conjugation."""
        if (self.gains != 1).any():
            block = block * self.gains[self.kept, None].astype(block.dtype)
        return block.conj() if self.conjugate else block

    def covariance(self, matrices: np.ndarray) -> Tensor:
        """[..., channels, channels] -> [..., sensors, sensors], likewise."""
        scaled = matrices * np.outer(self.gains, self.gains.conj())
        kept = scaled[..., self.kept, :][..., self.kept]
        return torch.from_numpy(kept.conj() if self.conjugate else kept)

    def scaled(self, factors: Mapping[int, float]) -> "Calibration":
        """With the sensors at these places repaired."""
        gains = self.gains.copy()
        repaired_db = dict(self.repaired_db)
        for place, factor in factors.items():
            gains[self.kept[place]] *= factor
            repaired_db[self.kept_names[place]] = 20 * math.log10(abs(factor))
        return replace(self, gains=gains, repaired_db=repaired_db)

    def dropping(self, reasons: Mapping[int, str]) -> "Calibration":
        """By name."""
        return replace(self, dropped={**self.dropped, **reasons})

    def without(self, places: Sequence[int], reason: str) -> "Calibration":
        return self.dropping({self.kept_names[place]: reason for place in places})
