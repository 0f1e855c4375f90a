"""Gathers one chunk's statistics on its device, and brings them to the host only at the end."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.engine import Stream
from torchbeam.metrics import has_diverged
from torchbeam.settings.units import decibels
from torchbeam.simulation.bits import BitCounter
from torchbeam.simulation.memory import can_pair
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.results import HISTOGRAM_EDGES_DB, Curves
from torchbeam.simulation.statistics import CrossMoments, Moments


class Series:
    """The mean and spread over trials of `rows` quantities, at each of `points` evaluations."""

    def __init__(self, points: int, trials: int, device: torch.device, rows: int = 1) -> None:
        self.trials = trials
        self.table = torch.zeros(2, rows, points, dtype=torch.float64, device=device)

    def record(self, point: int, values: Tensor) -> None:
        """Of values [rows, trials], where either may be shared."""
        variance, mean = torch.var_mean(torch.atleast_2d(values).double(), -1, correction=0)
        self.table[..., point] = torch.stack([mean, variance * self.trials])

    def moments(self, row: int = 0) -> Moments:
        mean, deviations = self.table[:, row].cpu().numpy()
        return Moments(self.trials, mean, deviations)


class Pairs:
    """How the SINRs of all the streams vary together, and each trial's if it is to be kept."""

    def __init__(self, labels: list[str], plan: Plan, trials: int, device: torch.device) -> None:
        self._labels = labels
        self._trials = trials
        points, count = len(plan.grid()), len(labels)
        self._mean = torch.zeros(points, count, dtype=torch.float64, device=device)
        is_paired = can_pair(plan, count) and not plan.is_held_out
        self._deviations = self._mean.new_zeros(points, count, count) if is_paired else None
        self._kept = self._mean.new_zeros(count, trials, points) if plan.per_trial else None

    def record(self, point: int, sinr: Tensor) -> None:
        """Of the SINR [labels, trials]."""
        if self._deviations is not None:
            mean = torch.mean(sinr, -1, out=self._mean[point])
            centred = sinr - mean.unsqueeze(-1)
            torch.mm(centred, centred.T, out=self._deviations[point])
        if self._kept is not None:
            self._kept[..., point] = sinr

    def moments(self) -> CrossMoments | None:
        if self._deviations is None:
            return None
        mean = self._mean.cpu().numpy()
        return CrossMoments(self._labels, self._trials, mean, self._deviations.cpu().numpy())

    def trial_sinr_db(self, label: str) -> np.ndarray | None:
        if self._kept is None:
            return None
        return decibels(self._kept[self._labels.index(label)].cpu().numpy())


class Tally:
    """Follows several streams through the same data, and scores them as one batch."""

    def __init__(
        self,
        streams: Mapping[str, Stream],
        points: int,
        histogram_points: list[int],
        bits: Mapping[str, BitCounter],
    ) -> None:
        self.streams, self.histogram_points, self.bits = streams, histogram_points, bits
        self._rows = {label: row for row, label in enumerate(streams)}
        self._first = first = next(iter(streams.values()))
        device, shape = first.feasible.basis.device, (len(streams), first.trials)
        self.sinr, self.rate, self.norm, self.bound, self.errors = (
            Series(points, first.trials, device, len(streams)) for _ in range(5)
        )
        self.updates = torch.zeros(shape, dtype=torch.long, device=device)
        self.diverged = torch.zeros(shape, dtype=torch.bool, device=device)
        self._no_bound = first.feasible.basis.real.new_zeros(first.trials)
        self.inner_edges = torch.from_numpy(10 ** (HISTOGRAM_EDGES_DB[1:-1] / 10)).to(device)
        self.histograms = self.updates.new_zeros(
            len(histogram_points), len(streams), len(self.inner_edges) + 1
        )

    def advance(self, label: str, x: Tensor, symbols: Tensor) -> None:
        stream = self.streams[label]
        output, done = x.new_empty(x.shape[:2]) if self.bits else None, stream.snapshots
        self.updates[self._rows[label]].add_(stream.advance(x, output).sum(0))
        if output is not None:
            self.bits[label].count(output, symbols, done)

    def record(self, point: int, weights: Tensor, sinr: Tensor) -> None:
        """For weights [streams, trials, m] and their SINR."""
        self.diverged = has_diverged(weights, self._first.feasible.quiescent)
        sinr = self.latest_sinr = sinr.masked_fill(self.diverged, 0)
        self.sinr.record(point, sinr)
        self.rate.record(point, self.updates.double() / self._first.snapshots)
        self.norm.record(point, tensors.norm(weights).masked_fill(self.diverged, 0))
        deltas = [s.bound_state.get("delta", self._no_bound) for s in self.streams.values()]
        self.bound.record(point, torch.stack(deltas).masked_fill(self.diverged, 0))
        if self.bits:
            self.errors.record(point, torch.stack([self.bits[k].errors for k in self.streams]))
        if point in self.histogram_points:
            bins = torch.bucketize(sinr.contiguous(), self.inner_edges)
            counts = self.histograms[self.histogram_points.index(point)]
            counts.scatter_add_(1, bins, torch.ones_like(bins))

    def so_far(self, label: str) -> tuple[Moments, Moments]:
        """The SINR and the update rate, which are 0 at the points that are yet to come."""
        return self.sinr.moments(self._rows[label]), self.rate.moments(self._rows[label])

    def curves(
        self, label: str, seconds: float, snapshots: list[int], trial_sinr_db: np.ndarray | None
    ) -> Curves:
        row, stream = self._rows[label], self.streams[label]
        return Curves(
            *self.so_far(label),
            self.norm.moments(row),
            self.bound.moments(row) if stream.bound_state else None,
            self.histograms[:, row].cpu().numpy(),
            int(self.diverged[row].sum()),
            seconds,
            stream.weights()[0].cpu().numpy().copy(),
            stream.backend,
            self.bits[label].result(self.errors.moments(row), snapshots) if self.bits else None,
            trial_sinr_db=trial_sinr_db,
        )
