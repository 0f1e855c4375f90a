"""The curves of one run, as much as its figure needs: from a result, or from its files."""

import csv
import io
import warnings
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchbeam.settings.text import decode_text


class Caption(NamedTuple):
    legend: str
    panel: str = ""  # the title of the axes that the curve goes in


class Line(NamedTuple):
    caption: Caption
    sinr_db: np.ndarray
    band_db: tuple[np.ndarray, np.ndarray]
    update_rate: float
    diverged_trials: int
    multiplications: np.ndarray | None


class Chart(NamedTuple):
    snapshots: list[int]
    lines: dict[str, Line]
    optimum_db: np.ndarray | None
    title: str


def _title(scenario: Any, trials: int) -> str:
    averaged = f"mean of {trials} trials with 95% bands" if trials > 1 else "one trial"
    level = f"SNR {scenario.snr_db:g} dB{' per sensor' * (scenario.snr_per == 'sensor')}"
    return f"{scenario.sensors} sensors, {scenario.sources} sources, {level}; {averaged}"


def chart_of(run: Any, captions: Mapping[str, Caption]) -> Chart:
    lines = {
        label: Line(
            captions[label],
            c.sinr_db,
            c.band_db,
            c.update_rate[-1],
            c.diverged_trials,
            c.multiplications,
        )
        for label, c in run.beamformers.items()
    }
    return Chart(run.snapshots, lines, run.optimum_sinr_db, _title(run.scenario, run.optimum.count))


def _stored_optimum(summary: dict[str, Any], points: int) -> np.ndarray | None:
    if "optimum_curve_db" in summary:
        return np.array(summary["optimum_curve_db"])
    doas = summary["config"]["scenario"]["doas"]
    if isinstance(doas, list) and any(
        isinstance(d, dict) and d.keys() & {"start", "stop", "deg_per_snapshot"} for d in doas
    ):
        warnings.warn(
            "this run kept no curve of its changing optimum; run it again to draw one", stacklevel=1
        )
        return None
    return np.full(points, summary["optimum_sinr_db"])


def stored_chart(folder: Path, summary: dict[str, Any]) -> Chart:
    rows = defaultdict(list)
    try:
        for row in csv.DictReader(io.StringIO(decode_text((folder / "curves.csv").read_bytes()))):
            keys = ("snapshot", "sinr_db", "ci_low_db", "ci_high_db")
            rows[row["beamformer"]].append(
                [float(row[key] or "nan") for key in keys] + [float(row.get("multiplications", 0))]
            )
        lines = {}
        for label, entry in summary["beamformers"].items():
            snapshots, sinr, low, high, counted = np.array(rows[label]).T
            caption = Caption(
                entry["legend"], str(summary["config"]["beamformers"][label].get("panel") or "")
            )
            lines[label] = Line(
                caption,
                sinr,
                (low, high),
                entry["update_rate"],
                entry["diverged_trials"],
                counted if counted.any() else None,
            )
    except (KeyError, ValueError, TypeError):
        raise ValueError(
            f"{folder / 'curves.csv'} is not as the run wrote it; restore it, or run again"
        ) from None
    optimum = _stored_optimum(summary, len(snapshots))
    if optimum is not None and len(optimum) != len(snapshots):
        raise ValueError(f"{folder / 'curves.csv'} has lost rows; restore it, or run again")
    return Chart([int(n) for n in snapshots], lines, optimum, summary.get("title", ""))
