"""Gathers one chunk's statistics on its device, and brings them to the host only at the end."""

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.engine import Stream
from torchbeam.metrics import has_diverged
from torchbeam.simulation.bits import BitCounter
from torchbeam.simulation.results import HISTOGRAM_EDGES_DB, Curves
from torchbeam.simulation.statistics import Moments


class Series:
    """The mean and spread over trials of one quantity, at each of `points` evaluations."""

    def __init__(self, points: int, trials: int, device: torch.device) -> None:
        self.trials = trials
        self.table = torch.zeros(2, points, dtype=torch.float64, device=device)

    def record(self, point: int, values: Tensor) -> None:
        variance, mean = torch.var_mean(values.double(), correction=0)
        self.table[:, point] = torch.stack([mean, variance * self.trials])

    def moments(self) -> Moments:
        mean, deviations = self.table.cpu().numpy()
        return Moments(self.trials, mean, deviations)


class Tally:
    """Follows one stream."""

    def __init__(
        self, stream: Stream, points: int, histogram_points: list[int], bits: BitCounter | None
    ) -> None:
        device, trials = stream.feasible.basis.device, stream.trials
        self.stream, self.histogram_points = stream, histogram_points
        self.sinr, self.rate, self.norm, self.bound, self.errors = (
            Series(points, trials, device) for _ in range(5)
        )
        self.bits = bits
        self.updates = torch.zeros(trials, dtype=torch.long, device=device)
        self.diverged = torch.zeros(trials, dtype=torch.bool, device=device)
        self.inner_edges = torch.from_numpy(10 ** (HISTOGRAM_EDGES_DB[1:-1] / 10)).to(device)
        self.histograms = self.updates.new_zeros(len(histogram_points), len(self.inner_edges) + 1)

    def advance(self, x: Tensor, symbols: Tensor) -> None:
        output, done = x.new_empty(x.shape[:2]) if self.bits else None, self.stream.snapshots
        self.updates += self.stream.advance(x, output).sum(0)
        if self.bits and output is not None:
            self.bits.count(output, symbols, done)

    def record(self, point: int, weights: Tensor, sinr: Tensor) -> None:
        stream = self.stream
        self.diverged = has_diverged(weights, stream.feasible.quiescent)
        sinr = sinr.masked_fill(self.diverged, 0)
        self.sinr.record(point, sinr)
        self.rate.record(point, self.updates.double() / stream.snapshots)
        self.norm.record(point, tensors.norm(weights).masked_fill(self.diverged, 0))
        if stream.bound_state:
            self.bound.record(point, stream.bound_state["delta"].masked_fill(self.diverged, 0))
        if self.bits:
            self.errors.record(point, self.bits.errors)
        if point in self.histogram_points:
            bins = torch.bucketize(sinr, self.inner_edges)
            row = self.histograms[self.histogram_points.index(point)]
            row.scatter_add_(0, bins, torch.ones_like(bins))

    def curves(self, seconds: float, snapshots: list[int]) -> Curves:
        return Curves(
            self.sinr.moments(),
            self.rate.moments(),
            self.norm.moments(),
            self.bound.moments() if self.stream.bound_state else None,
            self.histograms.cpu().numpy(),
            int(self.diverged.sum()),
            seconds,
            self.stream.weights()[0].cpu().numpy().copy(),
            self.stream.backend,
            self.bits.result(self.errors.moments(), snapshots) if self.bits else None,
        )
