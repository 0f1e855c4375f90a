"""A run from its folder, whichever release wrote it.

The summary gives the last snapshot. run.npz gives the curves, and curves.csv does in its absence.
What early releases did not store is NaN, or empty.
"""

import csv
import io
import json
import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.reporting import files
from torchbeam.reporting.chart import Caption
from torchbeam.settings import added_keys, notices
from torchbeam.settings.text import decode_text
from torchbeam.simulation.results import HISTOGRAM_EDGES_DB, Curves, Simulation
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.statistics import BitErrors, Moments, t_quantile
from torchbeam.studies import identity, patterns, run_arrays
from torchbeam.studies.config import read_scenario
from torchbeam.studies.record import Record
from torchbeam.studies.run import Run

_CURVES = "curves.csv"
_NO_WEIGHTS = np.empty(0, complex)
# Of an early run whose file of positions is gone.
_UNKNOWN_SCENARIO: Any = None


def _moments(stored: dict[str, Any]) -> Moments:
    mean = np.array([float(stored["mean"])])
    return Moments(int(stored["count"]), mean, np.array([float(stored["deviations"])]))


def _means_only(count: int, mean: Any) -> Moments:
    return Moments(count, np.asarray(mean, float), np.full(np.shape(mean), np.nan))


def _linear(decibels: Any) -> np.ndarray:
    return 10 ** (np.array(decibels, float) / 10)


def _last_point(entry: dict[str, Any]) -> Curves:
    sinr = _moments(entry["moments"]["sinr"])
    bit_errors = None
    if "bits" in entry:
        bits = np.array([entry["bits"] // sinr.count])
        bit_errors = BitErrors(_moments(entry["bit_error_moments"]), bits)
    return Curves(
        sinr=sinr,
        updates=_moments(entry["moments"]["update_rate"]),
        weight_norm=_means_only(sinr.count, [np.nan]),
        bound=None,
        histograms=np.zeros((0, len(HISTOGRAM_EDGES_DB) - 1), int),
        diverged_trials=int(entry["diverged_trials"]),
        seconds=entry["seconds"],
        first_weights=_NO_WEIGHTS,
        backend=entry.get("backend", "torch"),
        bit_errors=bit_errors,
    )


def _from_summary(summary: dict[str, Any]) -> Simulation:
    count = int(summary["trials"])
    return Simulation(
        scenario=_UNKNOWN_SCENARIO,
        snapshots=[int(summary["snapshots"])],
        histogram_snapshots=[],
        beamformers={label: _last_point(entry) for label, entry in summary["beamformers"].items()},
        optimum=_means_only(count, _linear([summary["optimum_sinr_db"]])),
        closed_form=_means_only(count, _linear(summary["closed_form_sinr_db"])),
        first_optimum_weights=_NO_WEIGHTS,
        first_azimuths_deg=np.empty(0),
        device=summary["device"],
        chunk_trials=summary["chunk_trials"],
        draws=summary.get("draws", "host"),
    )


def _record(folder: Path, summary: dict[str, Any]) -> Record:
    config = added_keys.filled(summary["config"], added_keys.SIMULATE)
    captions = {}
    for label, entry in summary["beamformers"].items():
        node = config["beamformers"][label]
        # Early releases marked their own methods, which in a user's paper would be false.
        legend = entry["legend"] if node.get("legend") else entry["legend"].replace(" (ours)", "")
        captions[label] = Caption(legend, str(node.get("panel") or ""))
    return Record(
        config,
        captions,
        summary.get("title", ""),
        list(summary["overrides"]),
        identity.stored_fingerprints(folder, summary),
        summary.get("tuning"),
        summary.get("warnings", []),
        {key: summary[key] for key in ("threads", "versions")},
    )


def _ending_in(last: Moments, mean: np.ndarray, deviations: np.ndarray) -> Moments:
    """The summary has the last point exactly."""
    mean = np.append(mean[:-1], last.mean)
    return Moments(last.count, mean, np.append(deviations[:-1], last.deviations))


def _from_columns(last: Curves, columns: dict[str, np.ndarray], ber_after: int) -> Curves:
    count = last.sinr.count
    mean = _linear(columns["sinr_db"])
    deviations = np.zeros_like(mean)
    if count > 1:
        margin = (columns["ci_high_db"] - columns["sinr_db"]) * math.log(10) / 10 * mean
        deviations = (margin / t_quantile(count - 1)) ** 2 * count * (count - 1)
    unknown = np.full_like(mean, np.nan)
    bit_errors = None
    if last.bit_errors:
        counted = np.maximum(columns["snapshot"] - ber_after, 0).astype(int)
        bits = counted * (last.bit_errors.bits[0] // counted[-1])
        errors = np.nan_to_num(columns["ber"]) * bits
        spread = BitErrors.deviations_from(columns["ber"], columns["ber_high"], bits, count)
        bit_errors = BitErrors(_ending_in(last.bit_errors.errors, errors, spread), bits)
    return replace(
        last,
        sinr=_ending_in(last.sinr, mean, deviations),
        updates=_ending_in(last.updates, columns["update_rate"], unknown),
        weight_norm=_means_only(count, unknown),
        bit_errors=bit_errors,
        multiplications=columns.get("multiplications"),
    )


def _columns_by_label(path: Path) -> dict[str, dict[str, np.ndarray]]:
    rows = defaultdict(list)
    for row in csv.DictReader(io.StringIO(decode_text(path.read_bytes()))):
        rows[row.pop("beamformer")].append(row)
    return {
        label: {name: np.array([float(row[name] or "nan") for row in own]) for name in own[0]}
        for label, own in rows.items()
    }


def _optimum_db(summary: dict[str, Any], points: int) -> list[float | None]:
    if "optimum_curve_db" in summary:
        return summary["optimum_curve_db"]
    doas = summary["config"]["scenario"]["doas"]
    changes = isinstance(doas, list) and any(
        isinstance(entry, dict) and entry.keys() & {"start", "stop", "deg_per_snapshot"}
        for entry in doas
    )
    last = summary["optimum_sinr_db"]
    return [None if changes else last] * (points - 1) + [last]


def _with_table(run: Simulation, folder: Path, summary: dict[str, Any]) -> Simulation:
    try:
        columns = _columns_by_label(folder / _CURVES)
        ber_after = summary["config"].get("ber_after", 0)
        curves = {
            label: _from_columns(last, columns[files.csv_text(label)], ber_after)
            for label, last in run.beamformers.items()
        }
    except (KeyError, ValueError, TypeError, csv.Error):
        raise ValueError(
            f"{folder / _CURVES} is not as the run wrote it; restore it, or run again"
        ) from None
    snapshots, *others = (own["snapshot"].astype(int).tolist() for own in columns.values())
    optimum_db = _optimum_db(summary, len(snapshots))
    is_whole = len(optimum_db) == len(snapshots) and snapshots[-1:] == run.snapshots
    if not is_whole or any(other != snapshots for other in others):
        raise ValueError(f"{folder / _CURVES} has lost rows; restore it, or run again")
    optimum = _means_only(run.optimum.count, _linear(optimum_db))
    return replace(run, snapshots=snapshots, beamformers=curves, optimum=optimum)


def _early_scenario(config: dict[str, Any], stored: patterns.Patterns | None) -> Scenario:
    keys = config["scenario"]
    if stored and isinstance(keys.get("positions"), str):
        keys = keys | {"positions": stored["positions"].tolist()}
    with suppress(ValueError):
        return read_scenario(keys, config["angles"])
    return _UNKNOWN_SCENARIO


def _with_patterns(run: Simulation, stored: patterns.Patterns) -> Simulation:
    weights = dict(zip(stored["labels"].tolist(), stored["weights"], strict=True))
    return replace(
        run,
        beamformers={
            label: replace(curves, first_weights=weights.get(label, _NO_WEIGHTS))
            for label, curves in run.beamformers.items()
        },
        first_optimum_weights=stored["optimum_weights"],
        first_azimuths_deg=stored["azimuths_deg"],
    )


def read_last_point(folder: Path) -> tuple[Run, dict[str, Any]]:
    """From the summary alone, which is given too."""
    try:
        summary = json.loads(decode_text((folder / files.SUMMARY).read_bytes()))
        if summary["format"] > files.RESULT_FORMAT:
            raise ValueError(f"format {summary['format']} needs a newer torchbeam")
        return Run.of(_from_summary(summary), _record(folder, summary)), summary
    except (ValueError, KeyError, TypeError, AttributeError, OSError) as error:
        raise ValueError(
            f"its {files.SUMMARY} is not a simulation's, or is damaged ({error})"
        ) from None


def with_curves(last: Run, folder: Path, summary: dict[str, Any], is_whole: bool = True) -> Run:
    """Unless `is_whole`, without the histograms and each trial's SINR, which no report needs."""
    run: Simulation = last
    if (folder / run_arrays.FILE).is_file():
        run = run_arrays.filled(run, folder, is_whole)
    elif (folder / _CURVES).is_file():
        run = _with_table(run, folder, summary)
    elif is_whole:
        notices.warn_as_written(f"{folder} has no {_CURVES}, so only its last snapshot is known")
    stored = patterns.read_patterns(folder) if (folder / patterns.FILE).is_file() else None
    if stored:
        run = _with_patterns(run, stored)
    if not run.scenario:
        run = replace(run, scenario=_early_scenario(last.config, stored))
    return Run.of(run, last.record)
