"""The self-calibrating beamformer against its targets. Seeds below 1000 were used to design it."""

import argparse
from dataclasses import replace
from functools import partial
from importlib import resources

import numpy as np
import yaml

import torchbeam as tb
from experiments.benchmarks.timing import ours, paper_data, race, spread
from experiments.common import markdown
from experiments.scenes.random_scenes import KINDS, random_scene
from experiments.studies.overview import PLANE_WAVES

_SEEDS = range(1000, 1030)


def shipped_scene(name: str) -> tb.Scenario:
    keys = yaml.safe_load(
        resources.files("torchbeam.conf").joinpath(f"scenario/{name}.yaml").read_bytes()
    )
    return tb.Scenario(**{k: v for k, v in keys.items() if k != "defaults" and "$" not in str(v)})


def losses(
    scene: tb.Scenario, trials: int, at: list[int], rivals: bool = False
) -> tuple[np.ndarray, float]:
    """Below the optimum, or below the better of loaded SMI and delay-and-sum; and the refits."""
    formers: dict[str, tb.Beamformer] = {"ours": tb.SelfCalibrating(scene.array())}
    formers |= {"smi": tb.Smi(), "plain": tb.DelayAndSum()} if rivals else {}
    run = tb.simulate(formers, scene, trials=trials, snapshots=at[-1], evaluate_every=1000, seed=1)
    mine, *others = run.beamformers.values()
    best = np.max([curves.sinr_db for curves in others], 0) if rivals else run.optimum_sinr_db
    return (best - mine.sinr_db)[[run.snapshots.index(n) for n in at]], mine.update_rate[-1]


def shipped() -> str:
    rows = []
    for name in PLANE_WAVES.split():
        scene = shipped_scene(name)
        found = [
            losses(replace(scene, snr_db=snr), 25 if scene.sensors > 32 else 100, [100, 1000])
            for snr in (-10, 10, 30)
        ]
        rows.append(
            [
                f"`{name}`",
                *(f"{a:.2f}, {b:.2f}" for (a, b), _ in found),
                f"{max(rate for _, rate in found):.1%}",
            ]
        )
    return markdown(["scene", "SNR −10 dB", "10 dB", "30 dB", "refits"], rows)


def unseen() -> str:
    rows = []
    for kind in KINDS:
        rivals = kind in KINDS[3:]
        found = np.array(
            [losses(random_scene(seed, kind), 8, [100, 1000, 20_000], rivals)[0] for seed in _SEEDS]
        )
        limits = (3, 3, 3) if rivals else (0.5, 0.3, 0.3)
        cells = (
            f"{np.median(c):.2f}, {c.max():.1f}, {(c <= limit).sum()}"
            for c, limit in zip(found.T, limits, strict=True)
        )
        rows.append([kind, "SMI or delay-and-sum" if rivals else "the optimum", *cells])
    return markdown(["scenes", "dB below", "snapshot 100", "1000", "20,000"], rows)


def speed() -> str:
    array = tb.Array.ula(64)
    mine, iaa = (
        tb.simulate({"alone": former}, trials=100).beamformers["alone"].seconds
        for former in (tb.SelfCalibrating(array), tb.SmIaa(array))
    )
    x, a = paper_data(1, 8, 1 << 21)
    formers = {"ours": tb.SelfCalibrating(tb.Array.ula(8)), "smi": tb.Smi(refresh=4096)}
    times = race({name: partial(ours, former, x, a) for name, former in formers.items()}, 3)
    return (
        f"100 trials of the paper's scene: {mine:.1f} s, which is {mine / iaa:.2f} of SM-IAA's "
        f"time\none stream of 8 channels: {x.shape[1] / np.median(times['ours']) / 1e6:.2f} "
        f"million snapshots a second, {spread(times['smi'] / times['ours'], 2)} of block SMI's "
        "rate\n"
    )


def main() -> None:
    parts = {part.__name__: part for part in (shipped, unseen, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()
