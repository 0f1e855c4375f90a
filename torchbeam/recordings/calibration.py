"""From the channels as recorded to the sensors in use: offsets, gains and what is left out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Calibration:
    names: list[int]  # the file's number of each chosen channel
    gains: np.ndarray  # one for each of them
    offsets: np.ndarray
    conjugate: bool
    dropped: dict[int, str]  # by name, with the reason
    repaired_db: dict[int, float] = field(default_factory=dict)  # by name: the gain that was added

    @property
    def kept(self) -> list[int]:
        return [k for k, name in enumerate(self.names) if name not in self.dropped]

    def samples(self, block: np.ndarray) -> np.ndarray:
        """[channels, n] -> [sensors, n], with bad snapshots made silent."""
        kept = self.kept
        block = block[kept] if len(kept) < len(block) else block
        if self.offsets.any():
            block = block - self.offsets[kept, None].astype(block.dtype)
        if not np.isfinite(block.view(block.real.dtype)).all():
            block = np.where(np.isfinite(block).all(0), block, 0)
        if (self.gains != 1).any():
            block = block * self.gains[kept, None].astype(block.dtype)
        return block.conj() if self.conjugate else block

    def covariance(self, matrix: np.ndarray) -> Tensor:
        matrix = (matrix * np.outer(self.gains, self.gains.conj()))[..., self.kept, :][
            ..., self.kept
        ]
        return torch.from_numpy(matrix.conj() if self.conjugate else matrix)

    def without(self, sensors: Sequence[int], reason: str) -> "Calibration":
        names = [self.names[self.kept[k]] for k in sensors]
        return replace(self, dropped=self.dropped | dict.fromkeys(names, reason))
