"""What a simulation leaves on disk and in the terminal."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchbeam.engine import processes
from torchbeam.reporting import files, style, terminal
from torchbeam.reporting.chart import Caption, chart_of
from torchbeam.reporting.sinr_figure import sinr_figures
from torchbeam.reporting.terminal import format_table
from torchbeam.settings.figure_options import FigureOptions
from torchbeam.simulation.results import Curves, Simulation
from torchbeam.simulation.statistics import BitErrors, Moments
from torchbeam.studies import board, patterns

CURVES_HEADER = ("beamformer", "snapshot", "sinr_db", "ci_low_db", "ci_high_db", "update_rate")
_BER_HEADER = ("ber", "ber_low", "ber_high")


def _curve_rows(run: Simulation) -> Iterator[list[Any]]:
    for label, curves in run.beamformers.items():
        errors = (curves.bit_errors.rate, *curves.bit_errors.band) if curves.bit_errors else ()
        costs = () if curves.multiplications is None else (curves.multiplications,)
        columns = (curves.sinr_db, *curves.band_db, curves.update_rate, *errors, *costs)
        for snapshot, *values in zip(run.snapshots, *columns, strict=True):
            yield [label, snapshot, *map(files.plain, values)]


def _stored(moments: Moments) -> dict[str, float]:
    return {
        "count": moments.count,
        "mean": float(moments.mean),
        "deviations": float(moments.deviations),
    }


def _bit_entries(counted: BitErrors) -> dict[str, Any]:
    trials = counted.errors.count
    return {
        "ber": float(counted.rate),
        "ber_ci": [float(end) for end in counted.band],
        "bit_errors": round(float(counted.errors.mean) * trials),
        "bits": int(counted.bits) * trials,
        "bit_error_moments": _stored(counted.errors),
    }


def _entry(run: Simulation, curves: Curves, caption: Caption) -> dict[str, Any]:
    sinr, rate = curves.sinr.at(-1), curves.updates.at(-1)
    at_100 = curves.sinr_db[run.snapshots.index(100)] if 100 in run.snapshots else float("nan")
    return {
        "legend": caption.legend,
        "final_sinr_db": float(sinr.mean_db),
        "final_sinr_ci_db": [files.plain(end) for end in sinr.band_db],
        "sinr_at_100_db": files.plain(at_100),
        "update_rate": float(rate.mean),
        "update_rate_ci": [files.plain(end) for end in rate.band],
        "diverged_trials": curves.diverged_trials,
        "seconds": curves.seconds,
        "backend": curves.backend,
        "moments": {"sinr": _stored(sinr), "update_rate": _stored(rate)},
        **(_bit_entries(curves.bit_errors.at(-1)) if curves.bit_errors else {}),
    }


@dataclass
class Outcome:
    """A run, and how it is to be shown."""

    run: Simulation
    captions: Mapping[str, Caption]
    angles: str
    figure: FigureOptions
    drawn: list[style.Images] | None = None  # the results of `drawings`, if they are known

    def patterns(self) -> patterns.Patterns:
        legends = {label: caption.legend for label, caption in self.captions.items()}
        return patterns.patterns_of(self.run, legends, self.angles)

    def drawings(self) -> list[Callable[[], style.Images]]:
        """The figures that are still to be drawn, as tasks for any process."""

        def draw_patterns() -> style.Images:
            with style.using(self.figure):
                return style.images_of(patterns.pattern_figures(self.patterns()))

        def draw_curves() -> style.Images:
            with style.using(self.figure):
                return style.images_of(sinr_figures(chart_of(self.run, self.captions)))

        return [draw_patterns, draw_curves] if self.figure.formats and self.drawn is None else []


def write_simulation(folder: Path, outcome: Outcome, job: board.Job) -> None:
    run, captions = outcome.run, outcome.captions
    chart, counted = chart_of(run, captions), any(c.bit_errors for c in run.beamformers.values())
    costed = any(c.multiplications is not None for c in run.beamformers.values())
    header = CURVES_HEADER + _BER_HEADER * counted + ("multiplications",) * costed
    files.write_csv(folder / "curves.csv", header, _curve_rows(run))
    (folder / "config.yaml").write_text(job.yaml, encoding="utf-8")
    np.savez(folder / patterns.FILE, **outcome.patterns())
    drawn = processes.share_out(outcome.drawings(), lambda: board.write_curves(folder, run))
    style.write_images(folder, outcome.drawn or drawn)
    board.write_overview(folder, run, job)
    summary = {
        "format": files.RESULT_FORMAT,
        "optimum_sinr_db": float(run.optimum_sinr_db[-1]),
        "closed_form_sinr_db": float(run.closed_form.mean_db),
        "beamformers": {k: _entry(run, v, captions[k]) for k, v in run.beamformers.items()},
        **{key: job.config[key] for key in ("seed", "trials", "snapshots", "dtype")},
        "device": run.device,
        "draws": run.draws,
        "threads": torch.get_num_threads(),
        "chunk_trials": run.chunk_trials,
        "versions": files.versions(),
        "warnings": terminal.warnings_given(),
        "overrides": job.overrides,
        "config": job.config,
        "title": chart.title,
        "optimum_curve_db": run.optimum_sinr_db.tolist(),
    }
    files.write_json(folder / files.SUMMARY, summary)


def _ber_text(counted: BitErrors) -> str:
    return f"{counted.rate:.2e}" if counted.rate else f"< {counted.band[1]:.1e}"


def simulation_table(run: Simulation) -> str:
    points = [run.snapshots.index(n) for n in sorted({100, run.snapshots[-1]} & {*run.snapshots})]
    header = [
        "beamformer",
        *(f"SINR at {run.snapshots[p]} (dB)" for p in points),
        "updates",
        "seconds",
    ]
    rows = [
        [
            label,
            *(f"{c.sinr_db[p]:.2f}" for p in points),
            f"{c.update_rate[-1]:.1%}",
            f"{c.seconds:.2f}",
        ]
        for label, c in run.beamformers.items()
    ]
    rows.append(["optimum", *(f"{run.optimum_sinr_db[p]:.2f}" for p in points), "", ""])
    for row, curves in zip(rows, run.beamformers.values(), strict=False):
        if curves.bit_errors:
            row.append(_ber_text(curves.bit_errors.at(-1)))
    if len(rows[0]) > len(header):
        header, rows[-1] = [*header, "BER"], [*rows[-1], ""]
    return format_table(header, rows)
