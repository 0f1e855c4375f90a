"""Time the beamformers. Contenders take turns on the same data, and ratios are taken per round."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import padasip
import torch

import torchbeam as tb
from experiments import yardsticks
from experiments.common import markdown
from experiments.counting import Counter

BOUND = tb.ParameterDependentBound(yardsticks.ALPHA, yardsticks.BETA, yardsticks.NOISE_POWER)
JIO_SM_SG = tb.JioSmSg(yardsticks.RANK, BOUND)
LOOP_TRIALS = 40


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


def race(contenders: dict[str, Callable[[], object]], rounds: int) -> dict[str, np.ndarray]:
    """Seconds per round, after one round that is not counted."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - began)
    return {name: np.array(seconds[1:]) for name, seconds in times.items()}


def spread(values: np.ndarray, digits: int) -> str:
    return (
        f"{np.median(values):.{digits}f} ({values.min():.{digits}f} to {values.max():.{digits}f})"
    )


def contenders(device: str, rounds: int) -> str:
    x, a = paper_data(1000)
    on_device, loop = x.to(device), "NumPy loop"
    same_job: dict[str, Callable[[], np.ndarray]] = {
        loop: partial(yardsticks.numpy_loop, x[:LOOP_TRIALS].numpy(), a.numpy()),
        "torchbeam, dense": partial(ours, JIO_SM_SG, on_device, a, masking="dense"),
        "torchbeam, gathered": partial(ours, JIO_SM_SG, on_device, a, masking="gather"),
        "fused Numba loop": partial(yardsticks.numba_loop, x.numpy(), a.numpy()),
    }
    expected = same_job[loop]()
    for name, run in same_job.items():
        np.testing.assert_allclose(run()[:LOOP_TRIALS], expected, atol=1e-3, err_msg=name)
    times = race({**same_job, "JIO-SG": partial(ours, tb.JioSg(), on_device, a)}, rounds)
    times[loop] *= len(x) / LOOP_TRIALS
    rows = [
        [name, spread(times[name], 2), spread(times[loop] / times[name], 1)] for name in same_job
    ]
    against = spread(times["JIO-SG"] / times["torchbeam, gathered"], 2)
    table = markdown(["JIO-SM-SG, 1000 × 1000 × 64", "seconds", "times faster than the loop"], rows)
    return f"{table}\nJIO-SG takes {against} times as long as gathered JIO-SM-SG.\n"


def peer(device: str, rounds: int) -> str:
    x, a = paper_data(200)
    real = x[:4].real.double().numpy()

    def padasip_rls() -> None:
        for trial in real:
            padasip.filters.FilterRLS(63, mu=1.0, w="zeros").run(trial[:, 0], trial[:, 1:])

    times = race({"peer": padasip_rls, "ours": partial(ours, tb.Rls(), x.to(device), a)}, rounds)
    theirs, mine = 1e3 * times["peer"] / len(real), 1e3 * times["ours"] / len(x)
    rows = [
        ["padasip `FilterRLS`", spread(theirs, 1), "1"],
        ["`tb.Rls`", spread(mine, 1), spread(theirs / mine, 1)],
    ]
    return markdown(["RLS, 1000 snapshots", "ms per trial", "times faster"], rows)


def sizes(device: str, rounds: int) -> str:
    rows = []
    for sensors in (16, 32, 64, 128, 256, 512, 1024):
        x, a = paper_data(250, sensors)
        x = x.to(device)
        formers = {
            "sg": tb.Sg(),
            "sm_sg": tb.SmSg(BOUND),
            "jio_sg": tb.JioSg(),
            "jio_sm_sg": JIO_SM_SG,
        }
        times = race(
            {k: partial(ours, former, x, a) for k, former in formers.items()}, min(rounds, 3)
        )
        rate = tb.beamform(JIO_SM_SG, x, a).updated.float().mean()
        rows.append([sensors, *(f"{np.median(t):.2f}" for t in times.values()), f"{rate:.1%}"])
    return markdown(["sensors", "SG", "SM-SG", "JIO-SG", "JIO-SM-SG", "its updates"], rows)


def algorithms(device: str, rounds: int) -> str:
    x, a = paper_data(1000)
    array, rows = tb.Array.ula(64), []
    batches = {
        1000: [tb.DelayAndSum(), tb.Sg(), tb.SmSg(BOUND), tb.JioSg(), JIO_SM_SG, tb.MswfSg()],
        100: [tb.Rls(), tb.SmRls(), tb.Avf()],
        4: [tb.Smi(), tb.RobustCapon(), tb.Reconstruction(array), tb.SmIaa(array)],
    }
    for trials, formers in batches.items():
        batch = x[:trials].to(device)
        for former in formers:
            began = time.perf_counter()
            ours(former, batch, a)
            microseconds = 1e3 * (time.perf_counter() - began) / trials
            with Counter() as work:
                tb.beamform(former, x[:4], a, masking="gather")
            with Counter() as short:
                tb.beamform(former, x[:2, :10], a, masking="dense")
            with Counter() as longer:
                tb.beamform(former, x[:2, :30], a, masking="dense")
            operators = round((longer.operators - short.operators) / 20)
            counted = f"{work.multiplications / 4000:,.0f}"
            rows.append(
                [f"`{type(former).__name__}`", counted, f"{microseconds:.2f}", trials, operators]
            )
    return markdown(
        ["beamformer", "multiplications", "µs", "trials in the batch", "operators"], rows
    )


def one_stream(device: str, rounds: int) -> str:
    x, a = paper_data(1, 8, 1 << 21)
    lengths = {
        tb.Smi(refresh=4096): 1 << 21,
        tb.RobustCapon(refresh=4096): 1 << 21,
        tb.SmRls(): 10_000,
        JIO_SM_SG: 10_000,
        tb.Rls(): 5000,
        tb.Smi(): 2000,
    }
    rows = []
    for former, length in lengths.items():
        seconds = race({"": partial(ours, former, x[0, :length].to(device), a)}, min(rounds, 3))[""]
        block = "refresh=4096" if length > 10_000 else ""
        rows.append([f"`{type(former).__name__}({block})`", f"{length / np.median(seconds):,.0f}"])
    return markdown(["one stream of 8 channels", "snapshots a second"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (contenders, peer, sizes, algorithms, one_stream)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    if arguments.device != "cpu" and not torch.cuda.is_available():
        parser.error(f"--device {arguments.device} needs CUDA, which torch does not find; use cpu")
    print(f"torch {torch.__version__} on {arguments.device}, {torch.get_num_threads()} threads\n")
    for name in arguments.only:
        print(parts[name](arguments.device, max(1, arguments.rounds)), flush=True)


if __name__ == "__main__":
    main()
