"""A simulation's TensorBoard events."""

import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData
from tensorboard.plugins.hparams.summary_v2 import HParam, Metric, hparams_config_pb, hparams_pb

from torchbeam.reporting.board import FOLDER, SummaryWriter, add, add_curve, add_figures_and_config
from torchbeam.reporting.files import distinct_names, flatten
from torchbeam.simulation.results import HISTOGRAM_EDGES_DB, Simulation


class Job(NamedTuple):
    name: str
    config: dict[str, Any]
    yaml: str
    overrides: list[str]
    swept: list[str]  # the overrides that differ from job to job


def _add_histogram(writer: SummaryWriter, counts: np.ndarray, step: int) -> None:
    first, last = np.flatnonzero(counts)[[0, -1]]
    counts, edges = counts[first : last + 1], HISTOGRAM_EDGES_DB[first : last + 2]
    centres = (edges[:-1] + edges[1:]) / 2
    sums = (counts.sum(), counts @ centres, counts @ centres**2)
    writer.add_histogram_raw(
        "sinr_db_over_trials", edges[0], edges[-1], *sums, edges[1:].tolist(), counts.tolist(), step
    )


def _declared(settings: dict[str, Any], job: Job, metrics: Iterable[str]) -> Summary:
    """HParams opens on five keys: those marked as differing, and then others by the alphabet.

    So a sweep declares only what it swept, which leaves room for the metrics.
    """
    swept, given = (
        [key for o in overrides if (key := o.lstrip("+~").partition("=")[0]) in settings]
        for overrides in (job.swept, job.overrides)
    )
    is_complete = swept and len(swept) == len(job.swept)
    names = dict.fromkeys(swept if is_complete else [*swept, *given, *settings])
    summary = hparams_config_pb(map(HParam, names), map(Metric, metrics))
    plugin = summary.value[0].metadata.plugin_data
    declared = HParamsPluginData.FromString(plugin.content)
    for column in declared.experiment.hparam_infos:
        column.differs = column.name in (swept or given)
    plugin.content = declared.SerializeToString()
    return summary


def write_curves(folder: Path, run: Simulation) -> None:
    """Each beamformer is a TensorBoard run with the same tags, so that they share their charts."""
    root, names = folder / FOLDER, distinct_names(run.beamformers, ["optimum"])
    for label, curves in run.beamformers.items():
        with SummaryWriter(str(root / names[label])) as writer:
            add_curve(writer, "curves/sinr_db", run.snapshots, curves.sinr_db)
            add_curve(writer, "curves/update_rate", run.snapshots, curves.update_rate)
            add_curve(writer, "internals/weight_norm", run.snapshots, curves.weight_norm.mean)
            if curves.bit_errors:
                rates = {
                    "curves/ber": curves.bit_errors.rate,
                    "curves/ber_high": curves.bit_errors.band[1],
                }
                for tag, values in rates.items():
                    add_curve(writer, tag, run.snapshots, values)
            if curves.bound:
                add_curve(writer, "internals/bound", run.snapshots, curves.bound.mean)
            for step, counts in zip(run.histogram_snapshots, curves.histograms, strict=True):
                _add_histogram(writer, counts, step)
    with SummaryWriter(str(root / "optimum")) as writer:
        add_curve(writer, "curves/sinr_db", run.snapshots, run.optimum_sinr_db)


def write_overview(folder: Path, run: Simulation, job: Job) -> None:
    """The figures that are in `folder`, the config, and the job's row of the HParams table."""
    ran = {label: job.config["beamformers"][label] for label in run.beamformers}
    groups = (override.partition("=") for override in job.overrides)
    chosen = {key: value for key, _, value in groups if key in ("scenario", "experiment")}
    settings = flatten(
        {k: v for k, v in job.config.items() if k != "figure"} | {"beamformers": ran}
    )
    settings = chosen | {
        key: value for key, value in settings.items() if not key.endswith("_target_")
    }
    finals = {"final_sinr_db": "sinr_db", "final_update_rate": "update_rate", "final_ber": "ber"}
    metrics = {
        f"{tag}/{label}": values[-1]
        for tag, field in finals.items()
        for label, curves in run.beamformers.items()
        if (values := getattr(curves, field)) is not None
    }
    with SummaryWriter(str(folder / FOLDER)) as writer:
        add_figures_and_config(writer, folder, job.yaml)
        add(writer, _declared(settings, job, metrics))
        # Rows of one name are averaged, and folders in different places may share theirs.
        add(writer, hparams_pb(settings, trial_id=f"{job.name}-{secrets.token_hex(3)}"))
        for tag, value in metrics.items():
            writer.add_scalar(tag, value, run.snapshots[-1])
