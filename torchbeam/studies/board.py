"""A finished run's TensorBoard events."""

import secrets
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from torchbeam.reporting.board import FOLDER, EventFile
from torchbeam.reporting.files import distinct_names, flatten
from torchbeam.simulation.results import HISTOGRAM_EDGES_DB, Simulation
from torchbeam.studies.record import Record

SINR_TAG = "curves/sinr_db"
RATE_TAG = "curves/update_rate"
# HParams opens on the first metrics by the alphabet. Every job has this one, whatever its labels.
_BEST_TAG = "curves/best_sinr_db"
_FINALS = {"final_sinr_db": "sinr_db", "final_update_rate": "update_rate", "final_ber": "ber"}


def write_curves(folder: Path, run: Simulation) -> None:
    """Each beamformer is a TensorBoard run with the same tags, so that they share their charts."""
    names = distinct_names(run.beamformers, ["optimum"])
    for label, curves in run.beamformers.items():
        series = {SINR_TAG: curves.sinr_db, RATE_TAG: curves.update_rate}
        series["internals/weight_norm"] = curves.weight_norm.mean
        if curves.bit_errors:
            series["curves/ber"] = curves.bit_errors.rate
            series["curves/ber_high"] = curves.bit_errors.band[1]
        if curves.bound:
            series["internals/bound"] = curves.bound.mean
        with EventFile(folder / FOLDER / names[label]) as events:
            for tag, values in series.items():
                events.add_curve(tag, run.snapshots, values)
            for step, counts in zip(run.histogram_snapshots, curves.histograms, strict=True):
                events.add_histogram("sinr_db_over_trials", HISTOGRAM_EDGES_DB, counts, step)
    with EventFile(folder / FOLDER / "optimum") as events:
        events.add_curve(SINR_TAG, run.snapshots, run.optimum_sinr_db)


def _hyperparameters(run: Simulation, record: Record) -> dict[str, Any]:
    ran = {label: record.config["beamformers"][label] for label in run.beamformers}
    config = {key: value for key, value in record.config.items() if key not in ("figure", "only")}
    settings = flatten(config | {"beamformers": ran})
    groups = (override.partition("=") for override in record.overrides)
    chosen: dict[str, Any] = {
        key: value for key, _, value in groups if key in ("scenario", "experiment")
    }
    chosen |= {"labels": ", ".join(ran), "tune": bool(record.tuning)}
    return {key: v for key, v in settings.items() if not key.endswith("_target_")} | chosen


def write_overview(folder: Path, run: Simulation, record: Record, name: str, config: str) -> None:
    """The figures that are in `folder`, the config's text, and the job's row of HParams.

    It declares no columns: TensorBoard would take one job's for all the jobs that it is shown.
    Left alone it gathers them from all, and puts those that differ first.
    """
    metrics = {}
    for tag, field in _FINALS.items():
        for label, curves in run.beamformers.items():
            if (values := getattr(curves, field)) is not None:
                metrics[f"{tag}/{label}"] = values[-1]
    # Rows of one name are averaged, and folders in different places may share theirs.
    row = f"{name}-{secrets.token_hex(3)}"
    with EventFile(folder / FOLDER) as events:
        events.add_figures_and_config(folder, config)
        events.add(hparams_pb(_hyperparameters(run, record), trial_id=row))
        highest_db = np.max([curves.sinr_db for curves in run.beamformers.values()], 0)
        events.add_curve(_BEST_TAG, run.snapshots, highest_db)
        for tag, value in metrics.items():
            events.add_scalar(tag, value, run.snapshots[-1])
