"""`SmDuvall` with its defaults, against rivals that are tuned for each scene anew.

Writes docs/figures/calibration.png.
"""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import torchbeam as tb
from experiments.common import cell, markdown
from torchbeam.reporting import style
from torchbeam.settings import shipped

_FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "calibration.png"
_SEED, _POINTS = 2028, (100, 300, 1000)
_TRIALS, _TUNING_TRIALS, _LINES = 48, 16, 40
_AUTO: Any = "auto"  # that of each scene
_AS_THEY_ARE = {
    "SmDuvall": tb.SmDuvall(_AUTO),
    "at 5.7%": tb.SmDuvall(_AUTO, bound=tb.RateBound(0.01, head_start=48)),
    "Reconstruction": tb.Reconstruction(_AUTO, oversampling="auto"),
    "SmLowRank": tb.SmLowRank(modulation=_AUTO),
}
_TUNED = {"AVF": tb.Avf(), "MSWF-SG": tb.MswfSg(), "SMI": tb.Smi()}
_NEW: dict[str, Any] = {"doas": "random", "modulation": "gaussian"}
SCENES: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "the paper's, Gaussian": {"modulation": "gaussian"},
    "40 sensors, 17 sources, SNR 15": {"sensors": 40, "sources": 17, "snr_db": 15} | _NEW,
    "24 sensors, 9 sources, INR 55": {"sensors": 24, "sources": 9, "inr_db": 55} | _NEW,
    "20 sensors, 6 sources, look 40°": {"sensors": 20, "sources": 6, "look_deg": 40} | _NEW,
    "5 sensors, 3 sources": {"sensors": 5, "sources": 3} | _NEW,
    **{
        f"`{name}`": shipped.load(f"scenario/{name}") | {"look_deg": 90.0}
        for name in ("look_error", "coherent", "moving", "uncalibrated", "wavefront")
    },
}
_PHASE_ERRORS_DEG = (0, 0.5, 1, 1.5, 2, 3, 4, 6)
_GAIN_DB_PER_DEG = 1 / 6
_DRAWN = {
    "SmDuvall": "SM-Duvall, told the line",
    "Reconstruction": "Reconstruction, told the line",
    "SmLowRank": "SM-low-rank, told BPSK",
    "AVF": "AVF, tuned",
}


def _curves(scenario: tb.Scenario, rivals: Iterable[str] = _TUNED) -> dict[str, np.ndarray]:
    """Each method's SINR at `_POINTS`, and the optimum."""
    tuned = {
        label: tb.tune(_TUNED[label], scenario, trials=_TUNING_TRIALS).beamformer
        for label in rivals
    }
    run = tb.simulate(
        _AS_THEY_ARE | tuned, scenario, trials=_TRIALS, seed=_SEED, evaluate_every=100
    )
    at = [run.snapshots.index(point) for point in _POINTS]
    curves = {label: curves.sinr_db[at] for label, curves in run.beamformers.items()}
    return curves | {"optimum": run.optimum_sinr_db[at]}


def scenes() -> str:
    """At the first and the last of `_POINTS`."""
    rows = []
    for name, fields in SCENES.items():
        curves = _curves(tb.Scenario(**fields))
        optimum = curves.pop("optimum")[-1:]
        rows.append([name, *(cell(values[::2]) for values in curves.values()), cell(optimum)])
    return markdown(["scene", *curves, "optimum"], rows)


def random_lines() -> str:
    rng = np.random.default_rng(_SEED)
    gaps: dict[str, list[np.ndarray]] = defaultdict(list)
    for _ in range(_LINES):
        sensors = int(rng.integers(8, 65))
        scenario = tb.Scenario(
            sensors=sensors,
            spacing=rng.uniform(0.35, 0.5),
            look_deg=rng.uniform(50, 130),
            sources=max(2, int(sensors * rng.uniform(0.15, 0.35))),
            snr_db=rng.uniform(0, 20),
            inr_db=rng.uniform(20, 45),
            **_NEW,
        )
        curves = _curves(scenario)
        others = {"AVF or MSWF-SG, the better": np.maximum(curves["AVF"], curves["MSWF-SG"])}
        others |= {label: curves[label] for label in ("SMI", "Reconstruction", "optimum")}
        for label, values in others.items():
            gaps[label].append(curves["SmDuvall"] - values)
    rows = [
        [label, *(cell(np.quantile(values, q, axis=0), "+") for q in (0, 0.5, 1))]
        for label, values in gaps.items()
    ]
    return markdown(["SmDuvall, less", "least", "median", "greatest"], rows)


@style.styled
def _calibration_figure(runs: list[dict[str, np.ndarray]]) -> Figure:
    figure = style.new_figure(3.3, panels=2)
    entries = {}
    for axes, point in zip(figure.subplots(1, 2, sharey=True), (0, -1), strict=True):
        for index, (label, legend) in enumerate(_DRAWN.items()):
            sinr_db = [run[label][point] for run in runs]
            look = style.line_style(index)
            if label == "Reconstruction":  # It lies under SmDuvall's curve.
                look |= {"linewidth": 4, "markersize": 7, "zorder": 1.9}
            (entries[legend],) = axes.plot(_PHASE_ERRORS_DEG, sinr_db, **look)
        optimum_db = [run["optimum"][point] for run in runs]
        (entries["Optimum"],) = axes.plot(_PHASE_ERRORS_DEG, optimum_db, "k--", linewidth=1)
        axes.set(title=f"Snapshot {_POINTS[point]}", ylabel="SINR (dB)")
        axes.set_xlabel("Phase error (°), with 1 dB of gain error for each 6°")
        axes.label_outer()
    style.legend_below(figure, entries, 3)
    return figure


def calibration() -> str:
    runs = [
        _curves(tb.Scenario(phase_error_deg=deg, gain_error_db=deg * _GAIN_DB_PER_DEG), ["AVF"])
        for deg in _PHASE_ERRORS_DEG
    ]
    _calibration_figure(runs).savefig(_FIGURE, dpi=150)
    rows = [
        [deg, *(cell(run[label]) for label in _DRAWN)]
        for deg, run in zip(_PHASE_ERRORS_DEG, runs, strict=True)
    ]
    return markdown(["phase error (°)", *_DRAWN], rows)


if __name__ == "__main__":
    for part in (calibration, scenes, random_lines):
        print(part(), flush=True)
