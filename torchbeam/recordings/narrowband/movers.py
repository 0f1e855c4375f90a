"""Narrowband sources over time, and a beam that stays on one."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.array import aperture
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.constraints import FeasibleSet
from torchbeam.formats.writing import Write
from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Trace, Tracks
from torchbeam.recordings.narrowband import subspace
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.shape import Shape

_USUAL_STEPS, _MOST_ENTRIES, _GLANCE_SENSORS = 200, 1 << 25, 64
_LEAST_RATIO, _RARE_NATS = 1.5, 3.0
# What moves within a step looks like two waves as alike as this.
_ONE_SOURCE = 0.95
_SNAPSHOTS_A_SENSOR = 32


def _gate(found: Prepared) -> float:
    return min(0.15, 0.4 / (aperture(found.array) + 0.5))


def _seen(shape: Shape, covariances: np.ndarray, snapshots: float) -> tracks.Seen:
    values = np.linalg.eigvalsh(covariances)
    counts = subspace.count_sources(values, snapshots, _LEAST_RATIO, _RARE_NATS)
    waves, seen = subspace.arrivals(shape, covariances, counts), [[] for _ in covariances]  # type: ignore[var-annotated]
    for k in np.argsort(-waves.power):
        now, u, power = seen[waves.place[k]], waves.u[k], waves.power[k]
        for n, (other, its) in enumerate(now):
            if subspace.likeness(shape, u, other) > _ONE_SOURCE:
                now[n] = (other * its + u * power) / (its + power), its + power
                break
        else:
            now.append((u, power))
    return seen


def _pieces(blocks: Iterable[Tensor], edges: np.ndarray) -> Iterator[tuple[int, Tensor]]:
    """Each part of a block with the number of its step."""
    start = 0
    for block in blocks:
        cuts, start = (edges - start).clip(0, block.shape[1]), start + block.shape[1]
        for k in np.flatnonzero(np.diff(cuts)).tolist():
            yield k, block[:, cuts[k] : cuts[k + 1]].to(torch.complex128)


def _sums(blocks: Iterable[Tensor], edges: np.ndarray, m: int) -> Tensor:
    sums = torch.zeros(len(edges) - 1, m, m, dtype=torch.complex128)
    for k, x in _pieces(blocks, edges):
        sums[k].addmm_(x, x.mH)
    return sums


def track(found: Prepared, step: int | None) -> Tracks:
    total, m = found.survey.snapshots or 0, found.array.sensors
    least = max(2 * m, total * m * m // _MOST_ENTRIES)
    step = step or max(total // _USUAL_STEPS, 8 * m, 64, least)
    if step < least or total < 8 * step:
        raise ValueError(
            f"tracking takes 8 steps of at least {least} snapshots, and has {total} snapshots for "
            f"steps of {step}; give more samples, or change track_step"
        )
    edges = np.linspace(0, total, total // step + 1).astype(int)
    covariances = _sums(found.blocks("Tracking"), edges, m).numpy() / np.diff(edges)[:, None, None]
    shape = Shape.of(found.array.positions.numpy())
    return tracks.tracks_of(
        _seen(shape, covariances, step), edges, shape, found.angles, _gate(found)
    )


def warn_of_movers(found: Prepared) -> None:
    slices, shape = found.survey.slices, Shape.of(found.array.positions.numpy())
    if len(slices) and found.array.sensors <= _GLANCE_SENSORS:
        length = (found.survey.snapshots or 0) / len(slices)
        seen = _seen(shape, found.calibration.covariance(slices).numpy(), length)
        tracks.warn_of_mover(tracks.mover_in(seen, _gate(found)), shape, found.angles)


def follow(
    found: Prepared,
    former: CovarianceBased,
    feasible: FeasibleSet,
    look: tuple[float, float],
    course: tuple[np.ndarray, np.ndarray],
    write: Write,
) -> tuple[Tensor, Trace]:
    """Turn the samples so that the source stays at `look`, and solve for each step and those near.

    `course` is the steps' middles and the source's angles there. Gives the last weights too.
    """
    (middles, path), array, total = course, found.array, found.capture.snapshots
    edges, m = np.linspace(0, total, len(middles) + 1).astype(int), array.sensors

    def turning(snapshots: np.ndarray) -> Tensor:
        angles = (np.interp(snapshots, middles, values) for values in path.T)
        return (array.steering(*look) / array.steering(*angles)).T

    def turned(title: str) -> Iterator[Tensor]:
        start = 0
        for block in found.blocks(title):
            yield block * turning(np.arange(start, start := start + block.shape[1]))

    running = _sums(turned("Learning"), edges, m).cumsum(0)
    running, steps = torch.cat([0 * running[:1], running]), torch.arange(len(middles))
    reach = max(1, round(_SNAPSHOTS_A_SENSOR * m / edges[1]))
    first = (steps - reach).clamp_min(0)
    last_step = (steps + reach + 1).clamp_max(len(steps))
    stream = engine.open_stream(former, feasible, 1, backend="torch")
    near = (running[last_step] - running[first]).to(stream.state["covariance"])
    counts = (edges[last_step] - edges[first]).reshape(-1).tolist()
    sums = (former.sums_of(r[None], count) for r, count in zip(near, counts, strict=True))
    solved = (former.solve(stream.constants | stream.state | own, feasible)["w"] for own in sums)
    weights = torch.cat(list(solved)).cpu().to(torch.complex128)
    if not weights.isfinite().all():
        raise ValueError("beamformer: a step has a singular covariance; use the default beamformer")
    plain, powers = feasible.quiescent[0].cpu().to(weights), np.zeros((2, len(steps)))
    for k, x in _pieces(turned("Beamforming"), edges):
        outputs = torch.stack([weights[k], plain]).conj() @ x
        write(outputs[0].numpy())
        powers[:, k] += tensors.squared(outputs).sum(1).numpy()
    last = (weights[-1] * turning(middles[-1:])[:, 0].conj()).to(feasible.basis.dtype)
    return last, Trace(edges[1:], *powers / np.diff(edges), np.ones(len(steps)))  # type: ignore[call-arg]
