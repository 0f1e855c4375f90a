"""Time the beamformers. Contenders take turns on the same data, and ratios are taken per round."""

import argparse
from functools import partial

import numpy as np
import padasip
import torch

import torchbeam as tb
from experiments.benchmarks.backends import backends
from experiments.benchmarks.sharing import shared_work
from experiments.benchmarks.targets import targets
from experiments.benchmarks.timing import BOUND, JIO_SM_SG, ours, paper_data, race, spread
from experiments.common import markdown
from experiments.studies.receiver import live
from torchbeam.engine import pick_backend
from torchbeam.kernels.gpu.launching import is_interpreted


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
    formers = {
        "SG": tb.Sg(1e-6),
        "SM-SG": tb.SmSg(BOUND),
        "JIO-SG": tb.JioSg(),
        "JIO-SM-SG": JIO_SM_SG,
    }
    rows = []
    for sensors in (16, 64, 256, 1024):
        x, a = paper_data(250, sensors)
        x = x.to(device)
        times = race({k: partial(ours, former, x, a) for k, former in formers.items()}, rounds)
        rate = tb.beamform(JIO_SM_SG, x, a).updated.float().mean()
        cells = (f"{1e3 * np.median(t):.1f}" for t in times.values())
        rows.append([sensors, *cells, f"{rate:.1%}"])
    return markdown(["sensors", *formers, "its updates"], rows)


def low_rank(device: str, rounds: int) -> str:
    rows = []
    for sensors in (64, 128, 256, 512):
        x, a = paper_data(12_800 // sensors, sensors)
        formers = tb.SmRls(), tb.SmLowRank(), tb.SmDuvall(tb.Array.ula(sensors))
        runs = {f.title: partial(ours, f, x.to(device), a) for f in formers}
        full, *others = (1e3 * t / len(x) for t in race(dict(runs), rounds).values())
        row = [sensors, f"{np.median(full):.2f}"]
        for time_us in others:
            row += [f"{np.median(time_us):.2f}", spread(full / time_us, 1)]
        rows.append(row)
    header = ["`SmLowRank` (µs)", "times as fast", "`SmDuvall` (µs)", "times as fast"]
    return markdown(["sensors", "`SmRls` (µs)", *header], rows)


def algorithms(device: str, rounds: int) -> str:
    x, a = paper_data(1000)
    array, rows = tb.Array.ula(64), []
    batches = {
        1000: [tb.DelayAndSum(), tb.Sg(), tb.SmSg(BOUND), tb.JioSg(), JIO_SM_SG, tb.MswfSg()],
        100: [tb.SmLowRank(), tb.SmDuvall(array), tb.Rls(), tb.SmRls(), tb.Avf()],
        4: [tb.Smi(), tb.RobustCapon(), tb.Reconstruction(array), tb.SmIaa(array)],
    }
    for trials, formers in batches.items():
        batch = x[:trials].to(device)
        for former in formers:
            name = type(former).__name__
            names = dict.fromkeys([pick_backend(former, batch.device, "auto", "auto"), "torch"])
            runs = {f"{name} on {b}": partial(ours, former, batch, a, backend=b) for b in names}
            ours(former, batch[:, :2], a)
            times = [f"{1e3 * t[0] / trials:.3g}" for t in race(dict(runs), 1, False).values()]
            study = tb.simulate({name: former}, trials=4, evaluate_every=1000, cost=True)
            counted = f"{study.beamformers[name].multiplications[-1] / 1000:,.0f}"  # type: ignore[index]
            rows.append([f"`{name}`", counted, *["", *times][-2:], trials])
    return markdown(["beamformer", "multiplications", "µs, kernel", "µs, torch", "trials"], rows)


def one_stream(device: str, rounds: int) -> str:
    x, a = paper_data(1, 8, 1 << 21)
    lengths = {
        "JioSmSg()": (JIO_SM_SG, 1 << 21),
        "SmRls()": (tb.SmRls(), 1 << 21),
        "Rls()": (tb.Rls(), 1 << 21),
        "Smi(refresh=4096)": (tb.Smi(refresh=4096), 1 << 21),
        "RobustCapon(refresh=4096)": (tb.RobustCapon(refresh=4096), 1 << 21),
        "Smi()": (tb.Smi(), 1 << 16),
        "RobustCapon()": (tb.RobustCapon(), 1 << 13),
    }
    rows = []
    for name, (former, length) in lengths.items():
        seconds = race({name: partial(ours, former, x[0, :length].to(device), a)}, rounds)[name]
        rows.append([f"`{name}`", f"{length / np.median(seconds) / 1e6:.3g}"])
    return markdown(["one stream of 8 channels", "million snapshots a second"], rows)


def autograd(device: str, rounds: int) -> str:
    x, a = paper_data(50, 64, 60)
    x, rows = x.to(device).requires_grad_(), []

    def kept_bytes(former: tb.Beamformer, snapshots: int) -> int:
        storages = {}

        def note(tensor: torch.Tensor) -> torch.Tensor:
            storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
            tb.beamform(former, x[:, :snapshots], a, differentiable=True)
        return sum(storage.nbytes() for storage in storages.values())

    for former in (tb.Sg(), tb.SmSg(BOUND), tb.JioSg(), JIO_SM_SG, tb.Rls(), tb.SmRls(), tb.Smi()):
        each = (kept_bytes(former, 20) - kept_bytes(former, 10)) / 10 / len(x)
        rows.append(
            [
                f"`{type(former).__name__}`",
                f"{each / 1000:.2g}" if each < 1e4 else f"{each / 1000:.0f}",
            ]
        )
    return markdown(["beamformer", "kB"], rows)


def main() -> None:
    parts = {
        part.__name__: part
        for part in (
            targets,
            shared_work,
            backends,
            peer,
            sizes,
            low_rank,
            algorithms,
            one_stream,
            live,
            autograd,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--only", nargs="+", choices=list(parts), help="targets on a CPU, backends on CUDA"
    )
    arguments = parser.parse_args()
    chosen = arguments.only or (
        ["targets", "low_rank", "shared_work"] if arguments.device == "cpu" else ["backends"]
    )
    if is_interpreted() and chosen == ["backends"]:
        arguments.device = "cpu"
    elif arguments.device == "cpu" and "backends" in chosen:
        parser.error("backends needs --device cuda, or TRITON_INTERPRET=1 for a small check")
    elif arguments.device != "cpu" and not torch.cuda.is_available():
        parser.error(
            f"--device {arguments.device} needs CUDA, which torch does not find; use cpu, or set "
            "TRITON_INTERPRET=1 for a small check of the GPU kernels"
        )
    print(f"torch {torch.__version__} on {arguments.device}, {torch.get_num_threads()} threads\n")
    try:
        for name in chosen:
            print(parts[name](arguments.device, max(1, arguments.rounds)), flush=True)
    except ValueError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
