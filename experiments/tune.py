"""Find the settings of the baselines and rivals.

The criterion is the highest mean SINR after 1000 snapshots, over 200 trials of a seed that no
figure uses. A best value at either end of its grid is marked, unless the grid ends at a limit.
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import torchbeam as tb
from experiments.common import markdown

SEED = 1001
PAPER = tb.Scenario()
# Not one of the scenes that the docs report on.
DRIFTING = tb.Scenario(
    sensors=10,
    doas=[
        20,
        120,
        tb.Interferer(45, deg_per_snapshot=0.03),
        tb.Interferer(165, deg_per_snapshot=-0.03),
    ],
)


def sm_sg(alpha: float) -> tb.SmSg:
    return tb.SmSg(tb.ParameterDependentBound(alpha, noise_power=PAPER.noise_power))


def reconstruction(**settings: Any) -> tb.Reconstruction:
    return tb.Reconstruction(PAPER.array(), **settings)


SEARCHES: list[
    tuple[str, Callable[..., tb.Beamformer], tb.Scenario, dict[str, Sequence[float]]]
] = [
    (
        "SG",
        tb.Sg,
        PAPER,
        {"step": [1e-5, 2e-5, 2.5e-5, 3e-5, 3.5e-5, 4e-5, 5e-5, 1e-4, 2e-4, 4e-4]},
    ),
    (
        "JIO-SG",
        tb.JioSg,
        PAPER,
        {
            "projection_step": [5e-6, 1e-5, 1.5e-5, 2e-5, 2.5e-5, 3e-5, 5e-5, 1e-4, 2e-4],
            "step": [3e-5, 1e-4, 2e-4, 3e-4, 5e-4, 1e-3, 2e-3],
        },
    ),
    (
        "MSWF-SG",
        tb.MswfSg,
        PAPER,
        {"min_step": [0, 1.25e-3, 1.5e-3, 2e-3, 3e-3, 5e-3, 1e-2, 2e-2, 4e-2]},
    ),
    ("SM-SG", sm_sg, PAPER, {"alpha": [8, 11, 13, 15, 18, 22, 28]}),
    ("Loaded SMI", tb.Smi, PAPER, {"loading": [1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3]}),
    ("RLS", tb.Rls, PAPER, {"regularization": [4, 8, 15, 30, 60, 120]}),
    ("Reconstruction", reconstruction, PAPER, {"loading": [0.1, 1e-3, 1e-5, 1e-7]}),
    ("RLS, drifting scene", tb.Rls, DRIFTING, {"forgetting": [0.95, 0.98, 0.99, 0.995, 0.998, 1]}),
    ("SM-RLS, drifting scene", tb.SmRls, DRIFTING, {"forgetting": [0.9, 0.95, 0.97, 0.99, 1]}),
]


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # The largest steps diverge, and score nothing.
    rows = []
    for name, make, scenario, grid in SEARCHES:
        settings = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        formers = {str(index): make(**setting) for index, setting in enumerate(settings)}
        run = tb.simulate(formers, scenario, trials=200, seed=SEED, evaluate_every=1000)
        scores = [round(run.beamformers[label].sinr_db[-1], 3) for label in formers]
        best = settings[scores.index(max(scores))]
        at_end = any(v in (grid[k][0], grid[k][-1]) and v not in (0, 1) for k, v in best.items())
        text = ", ".join(f"`{key}` = {value:g}" for key, value in best.items())
        early = max(curves.sinr_db[run.snapshots.index(100)] for curves in run.beamformers.values())
        rows.append([name, text + " (end of grid)" * at_end, f"{max(scores):.2f}", f"{early:.2f}"])
    print(
        markdown(["beamformer", "best setting", "final SINR (dB)", "best of the grid at 100"], rows)
    )


if __name__ == "__main__":
    main()
