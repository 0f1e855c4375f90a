"""run.npz: all the statistics of a run, exactly, so that it can be loaded, paired and pooled."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.simulation.results import Curves, Simulation
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.statistics import BitErrors, CrossMoments, Moments
from torchbeam.studies import describing

FILE = "run.npz"
_MOMENTS = ("sinr", "updates", "weight_norm", "bound")
_ARRAYS = ("histograms", "multiplications", "trial_sinr_db")


def _packed(moments: Moments) -> np.ndarray:
    return np.stack([moments.mean, moments.deviations])


def _curve_arrays(curves: Curves) -> dict[str, np.ndarray]:
    arrays = {name: _packed(found) for name in _MOMENTS if (found := getattr(curves, name))}
    arrays |= {name: found for name in _ARRAYS if (found := getattr(curves, name)) is not None}
    if curves.bit_errors:
        arrays["bit_errors"] = _packed(curves.bit_errors.errors)
        arrays["bits"] = curves.bit_errors.bits
    return arrays


def write(folder: Path, run: Simulation) -> None:
    """A beamformer's arrays are named by its place in `labels`, since a label may be any text."""
    arrays: dict[str, Any] = {
        "labels": np.array(json.dumps(list(run.beamformers))),
        "snapshots": np.array(run.snapshots),
        "histogram_snapshots": np.array(run.histogram_snapshots, int),
        "optimum": _packed(run.optimum),
        "closed_form": _packed(run.closed_form),
    }
    if run.scenario:
        arrays["scenario"] = np.array(json.dumps(describing.fields_of(run.scenario)))
    if run.cross_moments:
        arrays["cross_mean"] = run.cross_moments.mean
        arrays["cross_deviations"] = run.cross_moments.deviations
    for number, curves in enumerate(run.beamformers.values()):
        arrays |= {f"{number}_{name}": values for name, values in _curve_arrays(curves).items()}
    np.savez_compressed(folder / FILE, **arrays)


def _filled_curves(curves: Curves, stored: Mapping[str, np.ndarray], prefix: str) -> Curves:
    def moments(name: str) -> Moments:
        return Moments(curves.sinr.count, *stored[prefix + name])

    changes: dict[str, Any] = {name: moments(name) for name in _MOMENTS if prefix + name in stored}
    changes |= {name: stored[prefix + name] for name in _ARRAYS if prefix + name in stored}
    if curves.bit_errors:
        changes["bit_errors"] = BitErrors(moments("bit_errors"), stored[f"{prefix}bits"])
    return replace(curves, **changes)


def _filled(run: Simulation, stored: Mapping[str, np.ndarray]) -> Simulation:
    labels = json.loads(str(stored["labels"]))
    count = run.optimum.count
    changes: dict[str, Any] = {
        "snapshots": stored["snapshots"].tolist(),
        "histogram_snapshots": stored["histogram_snapshots"].tolist(),
        "optimum": Moments(count, *stored["optimum"]),
        "closed_form": Moments(count, *stored["closed_form"]),
        "beamformers": {
            label: _filled_curves(curves, stored, f"{labels.index(label)}_")
            for label, curves in run.beamformers.items()
        },
    }
    if "scenario" in stored:
        changes["scenario"] = Scenario(**json.loads(str(stored["scenario"])))
    if "cross_mean" in stored:
        arrays = stored["cross_mean"], stored["cross_deviations"]
        changes["cross_moments"] = CrossMoments(labels, count, *arrays)
    return replace(run, **changes)


def filled(run: Simulation, folder: Path, is_whole: bool = True) -> Simulation:
    """`run`, as its summary gives it, with its curves. The bulky ones only if `is_whole`."""
    left_out = () if is_whole else ("_histograms", "_trial_sinr_db")
    try:
        with (folder / FILE).open("rb") as file, np.load(file) as stored:
            return _filled(run, {k: stored[k] for k in stored if not k.endswith(left_out)})
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise ValueError(
            f"{folder / FILE} is damaged; restore it, or remove it to read the rest"
        ) from None
