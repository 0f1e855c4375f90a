"""What a run leaves on disk."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.reporting import files, style, tables
from torchbeam.reporting.chart import Chart, chart_of
from torchbeam.reporting.sinr_figure import sinr_figures
from torchbeam.runtime import processes
from torchbeam.settings import checks
from torchbeam.settings.figure_options import FigureOptions
from torchbeam.simulation import smi_law
from torchbeam.simulation.results import Simulation
from torchbeam.simulation.statistics import BitErrors, Moments
from torchbeam.studies import board, describing, patterns, run_arrays
from torchbeam.studies.pattern_figures import pattern_figures
from torchbeam.studies.record import Record


def _stored(moments: Moments) -> dict[str, float]:
    return {
        "count": moments.count,
        "mean": float(moments.mean),
        "deviations": float(moments.deviations),
    }


def _bit_entries(counted: BitErrors) -> dict[str, Any]:
    trials = counted.errors.count
    return {
        "ber": files.plain(counted.rate),
        "ber_ci": [files.plain(end) for end in counted.band],
        "bit_errors": round(float(counted.errors.mean) * trials),
        "bits": int(counted.bits) * trials,
        "bit_error_moments": _stored(counted.errors),
    }


def _entry(run: Simulation, record: Record, label: str) -> dict[str, Any]:
    curves = run.beamformers[label]
    sinr = curves.sinr.at(-1)
    rate = curves.updates.at(-1)
    at_100 = curves.sinr_db[run.snapshots.index(100)] if 100 in run.snapshots else float("nan")
    entry = {
        "legend": record.captions[label].legend,
        "final_sinr_db": float(sinr.mean_db),
        "final_sinr_ci_db": [files.plain(end) for end in sinr.band_db],
        "sinr_at_100_db": files.plain(at_100),
        "update_rate": float(rate.mean),
        "update_rate_ci": [files.plain(end) for end in rate.band],
        "diverged_trials": curves.diverged_trials,
        "seconds": curves.seconds,
        "backend": curves.backend,
        "moments": {"sinr": _stored(sinr), "update_rate": _stored(rate)},
    }
    if curves.bit_errors:
        entry |= _bit_entries(curves.bit_errors.at(-1))
    if (baseline := record.config.get("baseline")) is not None:
        lead = run.compare(label, baseline)
        entry["lead_db"] = float(lead.lead_db[-1])
        entry["lead_ci_db"] = [files.plain(end[-1]) for end in lead.band_db]
    return entry


def charted(run: Simulation, record: Record, figure: FigureOptions) -> Chart:
    chart = chart_of(run, record.captions, record.title)
    if not figure.smi_law:
        return chart
    smi_law.require_applicable(run.scenario, record.config["constraints"])
    law_db = smi_law.mean_sinr_db(run.scenario, run.optimum.mean[-1], run.snapshots)
    kind = "with" if run.scenario.signal_in_training else "without"
    return chart._replace(laws={f"Exact law of SMI, {kind} the signal": law_db})


@dataclass
class Outcome:
    """A run, and how it is to be shown."""

    run: Simulation
    record: Record
    figure: FigureOptions
    drawn: list[style.Images] | None = None  # the results of `drawings`, if they are known

    @classmethod
    def of(
        cls, run: Simulation, record: Record, figure: Mapping[str, Any] | None = None
    ) -> "Outcome":
        """`figure` overrules the record's keys of that name."""
        if run.optimum.count != record.config["trials"]:
            raise ValueError(
                "this run pools several, which no config describes; save each, and pool them with "
                "tb.load_sweep"
            )
        checks.require("figure", figure, checks.MAPPING | checks.NOTHING)
        with checks.within("figure."):
            options = checks.build(
                FigureOptions, {**record.config.get("figure", {}), **(figure or {})}
            )
        if figure:
            config = record.config | {"figure": describing.described(asdict(options))}
            record = replace(record, config=config)
        style.require_typesettable(record.captions.values(), options)
        return cls(run, record, options)

    def patterns(self) -> patterns.Patterns | None:
        return patterns.patterns_of(self.run, self.record)

    def drawings(self) -> list[Callable[[], style.Images]]:
        """The figures that are still to be drawn, as tasks for any process."""

        def draw_patterns() -> style.Images:
            stored = self.patterns()
            with style.using(self.figure):
                return style.images_of(pattern_figures(stored) if stored else ())

        def draw_curves() -> style.Images:
            chart = charted(self.run, self.record, self.figure)
            with style.using(self.figure):
                return style.images_of(sinr_figures(chart))

        return [draw_patterns, draw_curves] if self.figure.formats and self.drawn is None else []


def _summary(run: Simulation, record: Record, warnings: list[str]) -> dict[str, Any]:
    summary = {
        "format": files.RESULT_FORMAT,
        "optimum_sinr_db": float(run.optimum_sinr_db[-1]),
        "closed_form_sinr_db": float(run.closed_form.mean_db),
        "beamformers": {label: _entry(run, record, label) for label in run.beamformers},
        **{key: record.config[key] for key in ("seed", "trials", "snapshots", "dtype")},
        "device": run.device,
        "draws": run.draws,
        "chunk_trials": run.chunk_trials,
        **record.machine,
        "warnings": list(dict.fromkeys([*record.warnings, *warnings])),
        "overrides": record.overrides,
        "config": record.config,
        "fingerprints": record.fingerprints,
        "title": record.title,
        "optimum_curve_db": [files.plain(value) for value in run.optimum_sinr_db],
    }
    if record.tuning:
        summary["tuning"] = record.tuning
    return summary


def write_run(
    folder: Path, outcome: Outcome, name: str, warnings: Callable[[], list[str]] = list
) -> None:
    """`name` is for its row in HParams. `warnings` are asked for last, since drawing may warn."""
    run, record = outcome.run, outcome.record
    config_yaml = describing.as_yaml(record.config)
    tables.write_table(folder / "curves.csv", run.table(record.config.get("baseline")))
    (folder / "config.yaml").write_text(config_yaml, encoding="utf-8")
    run_arrays.write(folder, run)
    if stored := outcome.patterns():
        np.savez(folder / patterns.FILE, **stored)
    drawn = processes.share_out(outcome.drawings(), lambda: board.write_curves(folder, run))
    style.write_images(folder, outcome.drawn or drawn)
    board.write_overview(folder, run, record, name, config_yaml)
    files.write_json(folder / files.SUMMARY, _summary(run, record, warnings()))
