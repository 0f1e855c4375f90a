"""Check the GPU path against the CPU, and time the three back ends."""

from functools import partial

import numpy as np
import torch

import torchbeam as tb
from experiments.benchmarks.timing import (
    BOUND,
    JIO_SM_SG,
    ours,
    paper_beamformers,
    paper_data,
    race,
)
from experiments.common import markdown
from torchbeam.engine import Backend
from torchbeam.kernels.gpu.launching import is_interpreted

_FORMERS = (tb.Sg(), tb.SmSg(BOUND), tb.JioSg(), JIO_SM_SG, tb.MswfSg(), tb.SmLowRank())
# Weights are compared in complex128, where rounding flips no decision.
_WEIGHT_TOLERANCE, _CURVE_TOLERANCE_DB = 1e-8, 0.02


def backends(device: str, rounds: int) -> str:
    trials, snapshots, rounds = (2, 8, 1) if is_interpreted() else (1000, 1000, rounds)
    places: dict[Backend, str] = {"numba": "cpu", "triton": device, "torch": device}
    x, a = paper_data(trials, snapshots=snapshots)
    data, exact = {place: x.to(place) for place in places.values()}, x[:50].to(torch.complex128)
    rows, failed = [], []

    def add_row(work: str, gap: str, agrees: bool, contenders: dict) -> None:
        seconds = (f"{np.median(times):.3g}" for times in race(contenders, rounds).values())
        rows.append([work, gap, "yes" if agrees else "**no**", *seconds])
        failed.extend([] if agrees else [work])

    for former in _FORMERS:
        cpu, *others = (tb.beamform(former, exact.to(p), a, backend=b) for b, p in places.items())
        gap = float(
            torch.stack([other.weights.cpu() - cpu.weights for other in others]).abs().max()
        )
        same = all(torch.equal(other.updated.cpu(), cpu.updated) for other in others)
        runs = {b: partial(ours, former, data[p], a, backend=b) for b, p in places.items()}
        add_row(f"`{type(former).__name__}`", f"{gap:.1e}", same and gap < _WEIGHT_TOLERANCE, runs)

    study = partial(tb.simulate, paper_beamformers(), trials=trials, snapshots=snapshots)
    studies = {b: partial(study, device=p, backend=b) for b, p in places.items()}
    curves = np.array([[c.sinr_db for c in run().beamformers.values()] for run in studies.values()])
    gap = np.abs(curves - curves[0]).max()
    add_row("the paper's study", f"{gap:.1e} dB", gap < _CURVE_TOLERANCE_DB, studies)

    timed = (f"{backend} on {place} (s)" for backend, place in places.items())
    table = markdown([f"{trials} × {snapshots} × 64", "gap to the CPU", "agrees", *timed], rows)
    if failed:
        raise SystemExit(f"{table}\nerror: {device} and the CPU differ on {', '.join(failed)}")
    return (
        table + "\nTriton was interpreted, so its times say nothing of a GPU.\n" * is_interpreted()
    )
