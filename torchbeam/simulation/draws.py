"""Random numbers that depend on the seed, the trial and the snapshot, and on nothing else."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from torchbeam.engine import backends, first_use
from torchbeam.runtime import devices, threads
from torchbeam.simulation.plan import GROUP

# Enough for the twister to renew its state, and for a count that is no multiple of 16.
_CHECKED_COUNTS = (700, 64, 50)
_CHECKED_SEEDS = (0, 2**63 + 12_345)


class Generators(Protocol):
    """One for each seed. Both methods give [generators, count] on the device, in float32."""

    def uniform(self, count: int) -> Tensor: ...

    def normal(self, count: int) -> Tensor: ...


class HostGenerators:
    def __init__(self, seeds: Sequence[int], device: torch.device) -> None:
        self._generators = [torch.Generator().manual_seed(seed) for seed in seeds]
        self._device = device

    def _draw(self, count: int, normal: bool) -> Tensor:
        # A pinned buffer lets the copy to a GPU overlap its work.
        pinned = self._device.type == "cuda"
        shape = len(self._generators), count
        drawn = torch.empty(shape, dtype=torch.float32, device="cpu", pin_memory=pinned)

        def fill(k: int) -> None:
            (drawn[k].normal_ if normal else drawn[k].uniform_)(generator=self._generators[k])

        # On a CPU the scene has shared the trials among the threads already.
        threads.share_out(fill, range(len(drawn)), 1 if self._device.type == "cpu" else None)
        return drawn.to(self._device, non_blocking=True)

    def uniform(self, count: int) -> Tensor:
        return self._draw(count, False)

    def normal(self, count: int) -> Tensor:
        return self._draw(count, True)


def _generators(seeds: Sequence[int], device: torch.device, source: str) -> Generators:
    if source == "host":
        return HostGenerators(seeds, device)
    from torchbeam.simulation.device_draws import DeviceGenerators

    return DeviceGenerators(seeds, device)


def _why_they_differ(device: torch.device) -> str | None:
    ours, theirs = (_generators(_CHECKED_SEEDS, device, source) for source in ("triton", "host"))
    for count in _CHECKED_COUNTS:
        is_same = torch.equal(ours.uniform(count), theirs.uniform(count))
        if not (is_same and (ours.normal(count) - theirs.normal(count)).abs().max() < 1e-4):
            return "differs from torch's on the CPU"
    return None


def pick_source(device: torch.device, backend: str = "auto") -> str:
    """Who draws: "triton", on the device, or "host"."""
    is_wanted = backend == "triton" or (backend == "auto" and devices.is_gpu(device))
    if not (is_wanted and backends.can_use_triton(backend)):
        return "host"
    if reason := first_use.once(("draws", device), lambda: _why_they_differ(device), device):
        obstacle = f"the random generator on {device} {reason}"
        backends.fall_back(backend, obstacle, "the host draws the data")
    return "host" if reason else "triton"


class Draws:
    """One named stream of numbers for a range of trials.

    They are drawn in single precision, so every device and dtype sees the same data.
    """

    def __init__(
        self, seed: int, stream: int, trials: range, device: torch.device, source: str
    ) -> None:
        assert trials.start % GROUP == 0
        seeds = [
            int(np.random.SeedSequence([stream, first, seed]).generate_state(1, np.uint64)[0])
            for first in trials[::GROUP]
        ]
        self._trials, self._generators = len(trials), _generators(seeds, device, source)

    def _draw(self, normal: bool, length: int, shape: tuple[int, ...]) -> Tensor:
        draw = self._generators.normal if normal else self._generators.uniform
        drawn = draw(length * GROUP * math.prod(shape)).unflatten(1, (length, GROUP, *shape))
        return drawn.transpose(0, 1).flatten(1, 2)[:, : self._trials]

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
