"""Cutting a recording into stretches of time, whichever way its blocks happen to fall."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from torchbeam.kernels.cpu import covariance


def even_edges(snapshots: int, count: int) -> np.ndarray:
    """[count + 1]."""
    return np.linspace(0, snapshots, count + 1).astype(int)


def parts_of(edges: np.ndarray, start: int, length: int) -> Iterator[tuple[int, slice]]:
    """For a block that begins at `start`: each stretch that it touches, and its part in that."""
    cuts = (edges - start).clip(0, length)
    for stretch in np.flatnonzero(np.diff(cuts)).tolist():
        yield stretch, slice(int(cuts[stretch]), int(cuts[stretch + 1]))


def moments(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ xxᴴ and Σ x of [m, n], in double precision."""
    if len(x) <= covariance.MOST_CHANNELS:
        return covariance.moments(x)
    exact = torch.from_numpy(x).to(torch.complex128)
    return (exact @ exact.mH).numpy(), exact.sum(1).numpy()


def covariance_sums(blocks: Iterable[Tensor], edges: np.ndarray, sensors: int) -> Tensor:
    """Σ xxᴴ over each stretch, from blocks [m, n]: [stretches, m, m]."""
    sums = np.zeros((len(edges) - 1, sensors, sensors), complex)
    start = 0
    for block in blocks:
        for stretch, part in parts_of(edges, start, block.shape[1]):
            sums[stretch] += moments(block.numpy()[:, part])[0]
        start += block.shape[1]
    return torch.from_numpy(sums)


def tracking_edges(snapshots: int, step: int, least_step: int, unit: str) -> np.ndarray:
    least_steps = 8  # twice what makes a track
    if step < least_step or snapshots < least_steps * step:
        longest = snapshots // least_steps
        advice = f"set track_step from {least_step} to {longest}"
        raise ValueError(
            f"tracking takes {least_steps} steps of at least {least_step} {unit}, and has "
            f"{snapshots} {unit} for steps of {step}; "
            + (advice if longest >= least_step else "give more samples")
        )
    return even_edges(snapshots, snapshots // step)
