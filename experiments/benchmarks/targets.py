"""The speed targets. Each function gives rows of what is timed, against what, and the target."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch

import torchbeam as tb
from experiments.benchmarks import yardsticks
from experiments.benchmarks.timing import (
    BOUND,
    JIO_SM_SG,
    ours,
    paper_beamformers,
    paper_data,
    race,
    spread,
)
from experiments.common import markdown

ROOT = Path(__file__).parents[2]
RELEASE_WITHOUT_KERNELS = "8654e04"
_LOOP_TRIALS = 20
Rows = Iterator[list[str]]


def _row(work: str, mine: np.ndarray, rival: str, theirs: np.ndarray, target: float) -> list[str]:
    ratios = theirs / mine
    verdict = f"{target:g}" + ("" if np.median(ratios) >= target else ", **missed**")
    digits = 2 if np.median(ratios) < 10 else 0
    return [
        work,
        f"{np.median(mine):.3g}",
        rival,
        spread(ratios, digits),
        verdict if target else "",
    ]


def _main_job(device: str, rounds: int) -> Rows:
    x, a = paper_data(1000)
    run, work = partial(ours, JIO_SM_SG, x.to(device), a), "JIO-SM-SG, 1000 × 1000 × 64"
    loop = partial(yardsticks.numpy_loop, x[:_LOOP_TRIALS].numpy(), a.numpy())
    bare = partial(yardsticks.numba_loop, x.numpy(), a.numpy())
    for other in (run, bare):
        np.testing.assert_allclose(other()[:_LOOP_TRIALS], loop(), atol=1e-3)
    rivals: dict[str, tuple[Callable[[], object], float]] = {
        "the NumPy loop": (loop, 120.0),
        "the bare Numba loop": (bare, 0.5),
        "JIO-SG": (partial(ours, tb.JioSg(), x.to(device), a), 3.0),
        "reading the data once": (torch.view_as_real(x).sum, 0.0),
    }
    times = race({work: run} | {name: rival for name, (rival, _) in rivals.items()}, 2 * rounds)
    times["the NumPy loop"] *= len(x) / _LOOP_TRIALS
    for name, (_, target) in rivals.items():
        shown = name if target else f"{name}, {np.median(times[name]):.3g} s"
        yield _row(work, times[work], shown, times[name], target)


def _selective_twins(device: str, rounds: int) -> Rows:
    x, a = paper_data(1000, 16)
    pairs = {
        ("SM-SG", "SG"): (tb.SmSg(BOUND), tb.Sg()),
        ("JIO-SM-SG", "JIO-SG"): (JIO_SM_SG, tb.JioSg()),
        ("SM-RLS", "RLS"): (tb.SmRls(), tb.Rls()),
    }
    for names, formers in pairs.items():
        runs = (partial(ours, former, x.to(device), a) for former in formers)
        mine, theirs = race(dict(zip(names, runs, strict=True)), rounds).values()
        yield _row(f"{names[0]}, 1000 × 1000 × 16", mine, names[1], theirs, 1)


def _against_torch(device: str, rounds: int) -> Rows:
    """The torch path's cost for each snapshot is steady, so it is timed on fewer of them."""
    for shape, shorter, targets in (
        ((100, 64, 1000), 2, (3, 10)),
        ((1, 8, 500_000), 1000, (500,) * 2),
    ):
        x, a = paper_data(*shape)
        x = x.to(device)
        for former, target in zip((tb.Rls(), tb.SmRls()), targets, strict=True):
            work = f"`{type(former).__name__}`, {shape[0]} × {shape[2]:,} × {shape[1]}"
            plain = partial(ours, former, x[:, : shape[2] // shorter], a, backend="torch")
            times = race({work: partial(ours, former, x, a), "torch": plain}, rounds)
            yield _row(work, times[work], "the torch path", times["torch"] * shorter, target)


def _smi(device: str, rounds: int) -> Rows:
    class OneByOne(tb.Smi):
        """The solves of a subclass are not batched."""

    x, a = paper_data(1, 8, 50_000)
    x, work = x.to(device), "`Smi`, 1 × 50,000 × 8"
    plain = partial(ours, OneByOne(), x[:, :500], a)
    times = race({work: partial(ours, tb.Smi(), x, a), "one by one": plain}, rounds)
    yield _row(work, times[work], "one solve at a time", times["one by one"] * 100, 30)


def _simulation(device: str, rounds: int) -> Rows:
    run = partial(tb.simulate, paper_beamformers(), device=device)
    run(trials=2, snapshots=2)
    work = "`tb.simulate`, the paper's seven"
    times = race({work: run, "torch": partial(run, backend="torch")}, -(-rounds // 3), warm=False)
    yield _row(work, times[work], "the torch path", times["torch"], 2)


def _command(device: str, rounds: int) -> Rows:
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE_WITHOUT_KERNELS], capture_output=True
    )
    if archive.returncode:
        print("the whole command is left out: it needs the git history", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as scratch:
        old = Path(scratch)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(old, filter="data")
        (old / "conf").rename(old / "torchbeam" / "conf")
        subprocess.run([sys.executable, "-m", "compileall", "-q", old / "torchbeam"], check=True)

        def run(source: Path) -> None:
            folder = f"hydra.run.dir={old}/run{os.urandom(4).hex()}"
            command = [sys.executable, "-m", "torchbeam", folder, f"device={device}"]
            subprocess.run(command, cwd=source, check=True, stdout=subprocess.DEVNULL)

        work, rival = "the `torchbeam` command", f"release {RELEASE_WITHOUT_KERNELS}"
        contenders = {work: partial(run, ROOT), rival: partial(run, old)}
        times = race(dict(contenders), -(-rounds // 3), warm=False)
    yield _row(work, times[work], rival, times[rival], 2)


def targets(device: str, rounds: int) -> str:
    parts = (_simulation, _command, _selective_twins, _against_torch, _smi)
    rows = [row for part in parts for row in part(device, rounds)]
    # Timed last: its large arrays and the bare loop's thread pool would slow the torch path.
    rows[:0] = _main_job(device, rounds)
    return markdown(["work", "seconds", "against", "times as fast", "target"], rows)
