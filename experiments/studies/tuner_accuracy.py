"""How close `tb.tune` comes to a dense grid over the same ranges, in random scenes.

The grid is screened on one seed and its leaders are ranked on another. Both winners are then scored
on a third, which neither has seen.
"""

import argparse
import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

import torchbeam as tb
from experiments.common import markdown
from torchbeam.studies.fields import with_values
from torchbeam.studies.tuning.seeking import declared_search

_BOUND = tb.ParameterDependentBound(noise_power="auto")
# Each with its limit on the update rate.
CASES: dict[str, tuple[tb.Beamformer, float | None]] = {
    "SG": (tb.Sg(), None),
    "SM-SG": (tb.SmSg(_BOUND), None),
    "SM-SG within 15%": (tb.SmSg(_BOUND), 0.15),
    "AVF": (tb.Avf(), None),
    "MSWF-SG": (tb.MswfSg(), None),
    "JIO-SG": (tb.JioSg(), None),
    "JIO-SM-SG": (tb.JioSmSg(bound=_BOUND), None),
    "JIO-SM-SG within 10%": (tb.JioSmSg(bound=_BOUND), 0.1),
    "RLS": (tb.Rls(), None),
    "SMI": (tb.Smi(), None),
}
TOLERANCE_DB = 0.15
# Of a continuous range, by the number of ranges in the search.
_GRID_VALUES = {1: 500, 2: 120, 3: 29}
_RANKS = {2: [1, 2, 3, 4, 6, 8, 12, 16, 24], 3: [2, 4, 6, 12]}
_LEADERS = 40
_CURVES_AT_ONCE = 150
# The search was designed on the scenes of lower seeds.
_FIRST_SCENE = 100


def random_scene(seed: int) -> tuple[tb.Scenario, int]:
    """And the snapshot to tune for."""
    rng = np.random.default_rng(seed)
    sensors = rng.choice([6, 8, 12, 16, 24])
    count = rng.integers(2, sensors // 2 + 1)
    azimuths = rng.choice([*range(15, 78), *range(102, 165)], count, replace=False)
    speeds = rng.choice([0, 0, 0, 0.02], count) * (seed % 3 == 0)
    listed = [tb.Interferer(a, deg_per_snapshot=s) for a, s in zip(azimuths, speeds, strict=True)]
    scenario = tb.Scenario(
        sensors=sensors,
        sources=int(count) + 1,
        doas="random" if seed % 4 == 1 else listed,
        snr_db=rng.uniform(-10, 30),
        inr_db=rng.uniform(10, 50),
        look_error_deg=rng.choice([0, 0, 1]),
        modulation=rng.choice(["bpsk", "gaussian"]),
    )
    return scenario, int(rng.choice([100, 300, 500]))


def scores(formers: Sequence[tb.Beamformer], scenario: tb.Scenario, **settings: Any) -> np.ndarray:
    """The final SINR and update rate of each. One that diverges has the SINR -inf."""
    found = []
    for first in range(0, len(formers), _CURVES_AT_ONCE):
        some = {str(k): former for k, former in enumerate(formers[first:][:_CURVES_AT_ONCE])}
        run = tb.simulate(some, scenario, evaluate_every=settings["snapshots"], **settings)
        for curves in run.beamformers.values():
            sinr_db = -np.inf if curves.diverged_trials else curves.sinr_db[-1]
            found.append((sinr_db, curves.update_rate[-1]))
    return np.array(found)


def best_of_grid(
    former: tb.Beamformer, scenario: tb.Scenario, at: int, limit: float
) -> tb.Beamformer:
    search = declared_search(former)
    axes: list[Sequence[Any]] = []
    for key, sought in search.items():
        if key == "rank":
            axes.append([rank for rank in _RANKS[len(search)] if rank <= scenario.sensors])
        elif isinstance(sought, tb.Range):
            axes.append(np.geomspace(sought.low, sought.high, _GRID_VALUES[len(search)]).tolist())
        else:
            axes.append(sought[::2])
    formers = [with_values(former, dict(zip(search, v, strict=True))) for v in product(*axes)]
    # Few trials tell the rate roughly, so the screening lets a little more through.
    for seed, trials, slack, kept in ((1, 25, 1.15, _LEADERS), (2, 300, 1, 1)):
        sinr_db, rate = scores(formers, scenario, snapshots=at, trials=trials, seed=seed).T
        order = np.argsort(-np.where(rate <= slack * limit, sinr_db, -np.inf))
        formers = [formers[index] for index in order[:kept]]
    return formers[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=24)
    scenes = list(map(random_scene, range(_FIRST_SCENE, _FIRST_SCENE + parser.parse_args().scenes)))
    warnings.simplefilter("ignore")  # Much of each grid diverges.
    rows = []
    for name, (former, limit) in CASES.items():
        losses_db = []
        rates = []
        for scenario, at in scenes:
            tuned = tb.tune(former, scenario, at=at, max_update_rate=limit).beamformer
            both = [tuned, best_of_grid(former, scenario, at, limit or 1)]
            sinr_db, rate = scores(both, scenario, snapshots=at, trials=1000, seed=3).T
            losses_db.append(sinr_db[1] - sinr_db[0])
            rates.append(rate[0])
        within = f"{sum(loss <= TOLERANCE_DB for loss in losses_db)} of {len(scenes)}"
        highest = f"{max(rates):.1%}" if limit else ""
        rows.append(
            [name, within, f"{np.median(losses_db):z.2f}", f"{max(losses_db):z.2f}", highest]
        )
    header = [
        "beamformer",
        f"within {TOLERANCE_DB} dB",
        "median loss (dB)",
        "worst",
        "highest rate",
    ]
    print(markdown(header, rows))


if __name__ == "__main__":
    main()
