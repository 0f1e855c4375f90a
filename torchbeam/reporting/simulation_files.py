"""What a simulation leaves on disk and in the terminal."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch

from torchbeam.angles import Angles
from torchbeam.reporting import board, files, style, terminal
from torchbeam.reporting.pattern_figure import pattern_figure
from torchbeam.reporting.sinr_figure import Caption, sinr_figure
from torchbeam.reporting.terminal import format_table
from torchbeam.simulation.results import Curves, Simulation
from torchbeam.simulation.statistics import Moments

CURVES_HEADER = ("beamformer", "snapshot", "sinr_db", "ci_low_db", "ci_high_db", "update_rate")


def _curve_rows(run: Simulation) -> Iterator[list[Any]]:
    for label, curves in run.beamformers.items():
        for snapshot, *values in zip(
            run.snapshots, curves.sinr_db, *curves.band_db, curves.update_rate, strict=True
        ):
            yield [label, snapshot, *map(files.plain, values)]


def _stored(moments: Moments) -> dict[str, float]:
    return {
        "count": moments.count,
        "mean": float(moments.mean),
        "deviations": float(moments.deviations),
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
    }


def write_simulation(
    folder: Path,
    run: Simulation,
    captions: Mapping[str, Caption],
    config: dict[str, Any],
    config_yaml: str,
    overrides: list[str],
    job: str,
) -> None:
    summary = {
        "format": files.RESULT_FORMAT,
        "optimum_sinr_db": float(run.optimum_sinr_db[-1]),
        "closed_form_sinr_db": float(run.closed_form.mean_db),
        "beamformers": {k: _entry(run, v, captions[k]) for k, v in run.beamformers.items()},
        **{key: config[key] for key in ("seed", "trials", "snapshots", "dtype")},
        "device": run.device,
        "threads": torch.get_num_threads(),
        "chunk_trials": run.chunk_trials,
        "versions": files.versions(),
        "warnings": terminal.warnings_given(),
        "overrides": overrides,
        "config": config,
    }
    files.write_json(folder / files.SUMMARY, summary)
    files.write_csv(folder / "curves.csv", CURVES_HEADER, _curve_rows(run))
    (folder / "config.yaml").write_text(config_yaml, encoding="utf-8")
    style.save(sinr_figure(run, captions), folder / "sinr")
    legends = [caption.legend for caption in captions.values()]
    titles = legends if len(set(legends)) == len(legends) else list(captions)
    weights = [curves.first_weights for curves in run.beamformers.values()]
    wanted, *others = run.first_azimuths_deg.tolist()
    pattern = pattern_figure(
        run.scenario.array(),
        Angles.of(run.scenario.array()),
        dict(zip(titles, weights, strict=True)),
        ("Optimum", run.first_optimum_weights),
        {"Wanted source": [wanted], "Interferers": others},
        run.scenario.elevation_deg,
    )
    pattern.suptitle(f"The first trial, after {run.snapshots[-1]} snapshots", size=8.5)
    style.save(pattern, folder / "beampattern")
    board.write_simulation(folder, run, config, config_yaml, job)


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
    return format_table(header, rows)
