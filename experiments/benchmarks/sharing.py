"""What a study saves when its methods share the covariance, and what the hook for it costs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

import torchbeam as tb
from experiments.benchmarks.timing import race, spread
from experiments.common import markdown

_TRIALS = 50


@dataclass(frozen=True)
class OwnSmi(tb.FromCovariance):
    """As a user would write `tb.Smi()`."""

    loading: float = 0.03

    def weights_from(self, sample: Any, feasible: Any) -> torch.Tensor:
        covariance = sample.covariance
        power = covariance.diagonal(dim1=1, dim2=2).real.mean(1)[:, None, None]
        identity = torch.eye(feasible.sensors, device=covariance.device)
        loaded = covariance + self.loading * power * identity
        return feasible.scaled(torch.linalg.solve(loaded, feasible.steering[:, :, None])[:, :, 0])


@dataclass(frozen=True)
class OwnLoading(tb.FromCovariance):
    """Loaded by the median eigenvalue."""

    def weights_from(self, sample: Any, feasible: Any) -> torch.Tensor:
        values, vectors = sample.eigenvalues, sample.eigenvectors
        loading = values.median(1, keepdim=True).values + 1e-6 * values[:, :1]
        shares = (feasible.steering.conj()[:, None] @ vectors)[:, 0].conj() / (values + loading)
        return feasible.scaled((vectors @ shares[:, :, None])[:, :, 0])


def shared_work(device: str, rounds: int) -> str:
    five = [tb.Eigenspace(), tb.DominantModeRejection(), tb.WorstCase(), tb.RobustCapon()]
    contests: dict[str, tuple[list[Any], tb.Beamformer, float]] = {
        "16 settings of `RobustCapon`, against one": (
            [tb.RobustCapon(uncertainty) for uncertainty in np.linspace(0.05, 0.8, 16)],
            tb.RobustCapon(),
            3,
        ),
        "five methods that use eigenvectors, against `Eigenspace`": (
            [*five, OwnLoading()],
            tb.Eigenspace(),
            2,
        ),
        "a user's loaded SMI, against `Smi`": ([OwnSmi()], tb.Smi(), 2.5),
    }
    rows = []
    for work, (many, one, most) in contests.items():
        studies = {work: {str(k): former for k, former in enumerate(many)}, "one": {"0": one}}
        simulate = partial(tb.simulate, trials=_TRIALS, device=device)
        times = race({name: partial(simulate, own) for name, own in studies.items()}, rounds)
        ratio = spread(times[work] / times["one"], 2)
        rows.append([work, f"{np.median(times[work]):.2f}", ratio, f"{most:g}"])
    return markdown(
        [f"{_TRIALS} trials of the paper's scene", "seconds", "times as long", "target"], rows
    )
