"""Random numbers that depend on the seed, the trial and the snapshot, and on nothing else."""

import math

import numpy as np
import torch
from torch import Tensor

from torchbeam.simulation.plan import GROUP


class Draws:
    """One named stream of numbers for a range of trials.

    They are drawn on the host in single precision, so every device and dtype sees the same data.
    """

    def __init__(self, seed: int, stream: int, trials: range, device: torch.device) -> None:
        assert trials.start % GROUP == 0
        self.trials, self.device = len(trials), device
        self.generators = [
            torch.Generator().manual_seed(
                int(np.random.SeedSequence([stream, first, seed]).generate_state(1, np.uint64)[0])
            )
            for first in trials[::GROUP]
        ]

    def _draw(self, normal: bool, length: int, shape: tuple[int, ...]) -> Tensor:
        # A pinned buffer lets the copy to a GPU overlap its work.
        pinned = self.device.type == "cuda"
        drawn = torch.empty(
            len(self.generators), length, GROUP, *shape, dtype=torch.float32, pin_memory=pinned
        )
        for group, generator in zip(drawn, self.generators, strict=True):
            (group.normal_ if normal else group.uniform_)(generator=generator)
        drawn = drawn.to(self.device, non_blocking=True).transpose(0, 1)
        return drawn.reshape(length, len(self.generators) * GROUP, *shape)[:, : self.trials]

    def uniform(self, length: int, width: int) -> Tensor:
        """[length, trials, width], on [0, 1)."""
        return self._draw(False, length, (width,))

    def complex_normal(self, length: int, width: int) -> Tensor:
        """[length, trials, width], with real and imaginary parts of variance 1 each."""
        return torch.view_as_complex(self._draw(True, length, (width, 2)))

    def symbols(self, modulation: str, length: int, width: int, dtype: torch.dtype) -> Tensor:
        """[length, trials, width], of power 1."""
        if modulation == "bpsk":
            return self.uniform(length, width).mul_(2).floor_().mul_(2).sub_(1).to(dtype)
        values = self.complex_normal(length, width).to(dtype)
        if modulation == "qpsk":
            parts = torch.view_as_real(values)
            values = torch.view_as_complex(torch.ones_like(parts).copysign_(parts))
        return values * math.sqrt(0.5)
