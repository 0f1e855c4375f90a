"""The first trial's beampatterns, kept beside a run so that they can be drawn later."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.simulation.results import Simulation
from torchbeam.studies.record import Record

FILE = "beampattern.npz"
_ENTRIES = (
    *("labels", "legends", "weights", "optimum_weights", "azimuths_deg", "elevation_deg"),
    *("positions", "angles", "snapshots"),
)
Patterns = dict[str, Any]


def patterns_of(run: Simulation, record: Record) -> Patterns | None:
    """None for a run of an early release, which stored no weights."""
    if not (run.first_optimum_weights.size and run.scenario):
        return None
    values = {
        "labels": list(run.beamformers),
        "legends": [record.captions[label].legend for label in run.beamformers],
        "weights": np.stack([curves.first_weights for curves in run.beamformers.values()]),
        "optimum_weights": run.first_optimum_weights,
        "azimuths_deg": run.first_azimuths_deg,
        "elevation_deg": run.scenario.elevation_deg,
        "positions": run.scenario.array().positions.numpy(),
        "angles": record.config["angles"],
        "snapshots": run.snapshots[-1],
    }
    return {name: np.asarray(values[name]) for name in _ENTRIES}


def read_patterns(folder: Path) -> Patterns:
    try:
        with (folder / FILE).open("rb") as file, np.load(file) as stored:
            return {name: stored[name] for name in _ENTRIES}
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{folder / FILE} is damaged; remove it to draw the rest") from None
