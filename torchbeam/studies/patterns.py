"""The first trial's beampatterns, kept beside a run so that they can be drawn later."""

import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.reporting import files, style
from torchbeam.reporting.pattern_figure import pattern_figure
from torchbeam.simulation.results import Simulation

FILE = "beampattern.npz"
_ENTRIES = (
    *("labels", "legends", "weights", "optimum_weights", "azimuths_deg", "elevation_deg"),
    *("positions", "angles", "snapshots"),
)
Patterns = dict[str, Any]


def patterns_of(run: Simulation, legends: Mapping[str, str], angles: str) -> Patterns:
    values = {
        "labels": list(run.beamformers),
        "legends": [legends[label] for label in run.beamformers],
        "weights": np.stack([curves.first_weights for curves in run.beamformers.values()]),
        "optimum_weights": run.first_optimum_weights,
        "azimuths_deg": run.first_azimuths_deg,
        "elevation_deg": run.scenario.elevation_deg,
        "positions": run.scenario.array().positions.numpy(),
        "angles": angles,
        "snapshots": run.snapshots[-1],
    }
    return {name: np.asarray(values[name]) for name in _ENTRIES}


def read_patterns(folder: Path) -> Patterns:
    try:
        with (folder / FILE).open("rb") as file, np.load(file) as stored:
            return {name: stored[name] for name in _ENTRIES}
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{folder / FILE} is damaged; remove it to draw the rest") from None


def pattern_figures(stored: Patterns) -> Iterator[tuple[str, Figure]]:
    labels, legends = stored["labels"].tolist(), stored["legends"].tolist()
    titles = dict(
        zip(labels, legends if len(set(legends)) == len(legends) else labels, strict=True)
    )
    weights, array = dict(zip(labels, stored["weights"], strict=True)), Array(stored["positions"])
    wanted, *others = stored["azimuths_deg"].tolist()
    drawn = {"beampattern": labels}
    if style.options().each_pattern:
        drawn |= {f"beampattern_{name}": [k] for k, name in files.distinct_names(titles).items()}
    for stem, shown in drawn.items():
        figure = pattern_figure(
            array,
            Angles.of(array, str(stored["angles"])),
            {titles[label]: weights[label] for label in shown},
            ("Optimum", stored["optimum_weights"]),
            {"Wanted source": [wanted], "Interferers": others},
            float(stored["elevation_deg"]),
        )
        style.add_title(figure, f"The first trial, after {stored['snapshots']} snapshots")
        yield stem, figure
