"""What the benchmarks share: their data, and contenders that take turns."""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import torchbeam as tb
from experiments.benchmarks import yardsticks

BOUND = tb.ParameterDependentBound(yardsticks.ALPHA, yardsticks.BETA, yardsticks.NOISE_POWER)
JIO_SM_SG = tb.JioSmSg(yardsticks.RANK, BOUND)


def paper_beamformers() -> dict[str, tb.Beamformer]:
    seven = [tb.Sg(), tb.SmSg(BOUND), tb.Avf(), tb.MswfSg(), tb.JioSg(), JIO_SM_SG]
    seven.append(tb.JioSmSg(yardsticks.RANK, BOUND, "identity"))
    return {former.title: former for former in seven}


def paper_data(
    trials: int, sensors: int = 64, snapshots: int = 1000
) -> tuple[torch.Tensor, torch.Tensor]:
    """[trials, snapshots, m] of the paper's scene, with sources in proportion on a small array."""
    sources, generator = min(25, sensors * 25 // 64 | 1), torch.Generator().manual_seed(0)
    azimuths = torch.linspace(0, 180, sources + 2)[1:-1]
    steering = tb.Array.ula(sensors).steering(azimuths, dtype=torch.complex64)
    paths = steering * torch.where(torch.arange(sources) == sources // 2, 1, 10).unsqueeze(-1)
    x = torch.randn(trials, snapshots, sensors, dtype=torch.complex64, generator=generator)
    for trial in x.mul_(yardsticks.NOISE_POWER**0.5):
        trial += (2 * torch.randint(2, (snapshots, sources), generator=generator) - 1).to(x) @ paths
    return x, steering[sources // 2]


def ours(former: tb.Beamformer, x: torch.Tensor, a: torch.Tensor, **options: Any) -> np.ndarray:
    """Bringing the weights to the host makes a GPU finish."""
    return tb.beamform(former, x, a, **options).weights.cpu().numpy()


def race(
    contenders: dict[str, Callable[[], object]], rounds: int, warm: bool = True
) -> dict[str, np.ndarray]:
    """Seconds per round. With `warm`, a first round is not counted."""
    print(f"timing {', '.join(contenders)}", file=sys.stderr, flush=True)
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + warm):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - began)
    return {name: np.array(seconds[warm:]) for name, seconds in times.items()}


def spread(values: np.ndarray, digits: int) -> str:
    return (
        f"{np.median(values):.{digits}f} ({values.min():.{digits}f} to {values.max():.{digits}f})"
    )
