"""`SmLowRank` mostly on scenes that it was not tuned on, and both low-rank methods at length."""

from typing import Any

import numpy as np
import torch

import torchbeam as tb
from experiments.common import cell, markdown
from torchbeam.settings import shipped

_SEED, _TRIALS, _POINTS = 2027, 200, (100, 300, 1000)
_LINES = 40


_DRAWN = {"doas": "random"}
SCENES: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "40 sensors, 17 sources, SNR 15": {"sensors": 40, "sources": 17, "snr_db": 15} | _DRAWN,
    "80 sensors, 29 sources, INR 25": {"sensors": 80, "sources": 29, "inr_db": 25} | _DRAWN,
    "256 sensors": {"sensors": 256} | _DRAWN,
    "12 sensors, 5 sources": {"sensors": 12, "sources": 5} | _DRAWN,
    "160 sensors, 61 sources": {"sensors": 160, "sources": 61} | _DRAWN,
    "SNR −5": {"snr_db": -5} | _DRAWN,
    "INR 50": {"inr_db": 50} | _DRAWN,
    "QPSK": {"modulation": "qpsk"},
    "Gaussian": {"modulation": "gaussian"} | _DRAWN,
    "a ring of 32, 8 sources": {"geometry": "circular", "sensors": 32, "sources": 8} | _DRAWN,
    "`coherent`": shipped.load("scenario/coherent") | {"look_deg": 90.0},
    "`moving`": shipped.load("scenario/moving") | {"look_deg": 90.0},
}


def _curves(scenario: tb.Scenario, trials: int, points: tuple[int, ...]) -> dict[str, np.ndarray]:
    told: Any = None if scenario.modulation == "gaussian" else scenario.modulation
    formers = {
        "told": tb.SmLowRank(modulation=told),
        "`None`": tb.SmLowRank(modulation=None),
        "AVF": tb.Avf(),
        "MSWF-SG": tb.MswfSg(),
        "SM-RLS": tb.SmRls(),
        "SMI": tb.Smi(0.03),
    }
    run = tb.simulate(formers, scenario, trials=trials, seed=_SEED, evaluate_every=100)
    at = [run.snapshots.index(point) for point in points]
    return {label: curves.sinr_db[at] for label, curves in run.beamformers.items()}


def _lead(curves: dict[str, np.ndarray]) -> np.ndarray:
    return curves["told"] - np.maximum(curves["AVF"], curves["MSWF-SG"])


def scenes() -> str:
    rows = []
    late = [{"azimuth_deg": azimuth, "start": 600} for azimuth in (58, 81, 97, 131)]
    switching = tb.Scenario(sensors=32, doas=[25, 47, 70, 112, 150, *late])
    cases = {name: (tb.Scenario(**fields), _POINTS) for name, fields in SCENES.items()}
    cases["32 sensors, four more interferers from 600; at 500 / 700 / 1000"] = (
        switching,
        (500, 700, 1000),
    )
    for name, (scenario, points) in cases.items():
        curves = _curves(scenario, _TRIALS, points)
        rows.append([name, *map(cell, curves.values()), cell(_lead(curves), "+")])
    return markdown(["scene", *curves, "lead"], rows)


def random_lines() -> str:
    """24 to 128 sensors, a fifth to two fifths as many sources, SNR 5 to 20, INR 20 to 40."""
    rng, leads = np.random.default_rng(_SEED), []
    for _ in range(_LINES):
        sensors = int(rng.integers(24, 129))
        scenario = tb.Scenario(
            sensors=sensors,
            sources=int(sensors * rng.uniform(0.2, 0.4)),
            snr_db=rng.uniform(5, 20),
            inr_db=rng.uniform(20, 40),
            doas="random",
        )
        leads.append(_lead(_curves(scenario, 50, _POINTS)))
    rows = [[name, cell(np.quantile(leads, q, axis=0), "+")] for name, q in _QUANTILES.items()]
    return markdown([f"{_LINES} random lines", "lead"], rows)


_QUANTILES = {"least": 0, "lower quartile": 0.25, "median": 0.5, "greatest": 1}


def long_run() -> str:
    """A million snapshots in complex64. The data is made in pieces, with a seed for each."""
    formers = {"`SmLowRank`": tb.SmLowRank(), "`SmDuvall`": tb.SmDuvall(tb.Scenario().array())}
    rows = []
    for inr_db in (30, 50, 70):
        states: dict[str, Any] = {}
        curves: dict[str, list[torch.Tensor]] = {label: [] for label in formers}
        for piece in range(100):
            data = tb.draw(tb.Scenario(inr_db=inr_db), 25, 10_000, _SEED + piece, device="cpu")
            for label, former in formers.items():
                result = tb.beamform(former, data.x, data.steering, state=states.get(label))
                states[label] = result.state
                curves[label].append(data.sinr_db(result.weights))
        for label, sinr_db in curves.items():
            change = torch.stack(sinr_db) - sinr_db[0]
            numbers = sinr_db[0].mean(), sinr_db[-1].mean(), change[-1].min(), change.min()
            rows.append([label, inr_db, *(f"{value:.2f}".replace("-", "−") for value in numbers)])
    header = [
        "method",
        "INR",
        "at 10,000",
        "at 1,000,000",
        "worst trial's change",
        "its worst on the way",
    ]
    return markdown(header, rows)


if __name__ == "__main__":
    for part in (scenes, random_lines, long_run):
        print(part(), flush=True)
