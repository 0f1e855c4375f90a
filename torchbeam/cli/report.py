"""The `torchbeam-report` command."""

import argparse
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from torchbeam.cli.launch import guarded
from torchbeam.reporting import files, terminal
from torchbeam.settings import checks
from torchbeam.settings.figure_options import FigureOptions

if TYPE_CHECKING:
    from torchbeam.studies.sweep import Sweep


def _figure_options(stored: dict[str, Any], overrides: list[str]) -> FigureOptions:
    # A run that drew nothing has left its figures to the report.
    values = {key: value for key, value in stored.items() if (key, value) != ("formats", [])}
    for override in overrides:
        key, _, text = override.partition("=")
        values[key.removeprefix("figure.")] = yaml.safe_load(text.replace(",", ", "))
    with checks.within("figure."):
        return checks.build(FigureOptions, values)


def _has_patterns(sweep: "Sweep") -> bool:
    from torchbeam.studies import patterns

    folder, *others = sweep.summaries
    return not others and (folder / patterns.FILE).is_file()


def _figures(sweep: "Sweep") -> Iterator[tuple[str, Any]]:
    from torchbeam.reporting.chart import stored_chart
    from torchbeam.reporting.sinr_figure import sinr_figures
    from torchbeam.studies import patterns
    from torchbeam.studies.sweep_figures import sweep_figures

    (folder, summary), *others = sweep.summaries.items()
    if not others and (folder / "curves.csv").is_file():
        yield from sinr_figures(stored_chart(folder, summary))
    if _has_patterns(sweep):
        yield from patterns.pattern_figures(patterns.read_patterns(folder))
    yield from sweep_figures(sweep)


def _report(roots: list[Path], overrides: list[str], output: Path | None) -> None:
    from torchbeam.studies.sweep import read_sweep, write_table

    sweep = read_sweep(roots)
    for problem in sweep.problems:
        terminal.warn(f"left out {problem}")
    if diverged := sum(point.diverged_trials for point in sweep.points):
        terminal.warn(f"{diverged} trials diverged and count as an SINR of 0; see diverged_trials")

    from torchbeam.reporting import style

    options = _figure_options(
        next(iter(sweep.summaries.values()))["config"].get("figure", {}), overrides
    )
    wants_patterns = options.each_pattern and any("each_pattern" in given for given in overrides)
    if wants_patterns and not _has_patterns(sweep):
        terminal.warn("figure.each_pattern has no effect but on one run that has beampattern.npz")
    for point in sweep.points if options.math else ():
        style.require_typesettable(point.legend)
    numbered = (roots[0] / ("report" if n == 1 else f"report-{n}") for n in count(1))
    folder = output or next(path for path in numbered if not path.exists())
    with files.staged(folder, "--output", ["sweep.csv"]) as stage, style.using(options):
        write_table(stage / "sweep.csv", sweep)
        if sweep.problems:
            (stage / "left_out.txt").write_text("\n".join(sweep.problems) + "\n", encoding="utf-8")
        for name, figure in _figures(sweep) if options.formats else ():
            style.save(figure, stage / name)
    rows = (
        [
            p.label,
            *map(str, p.setting),
            f"{p.sinr.mean_db:.2f}",
            f"{p.rate.mean:.1%}",
            str(p.sinr.count),
        ]
        for p in sweep.points
    )
    print(
        terminal.format_table(
            ["beamformer", *sweep.keys, "final SINR (dB)", "updates", "pooled trials"], rows
        )
    )
    print(f"\nFiles: {terminal.shell_path(folder.absolute())}")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="torchbeam-report",
        description="Turn a sweep into one table and its figures. Jobs that differ only in their "
        "seed are pooled. For a single run, draw its figures again.",
    )
    parser.add_argument(
        "sweeps", nargs="+", help="folders made by torchbeam, and any figure.KEY=VALUE"
    )
    parser.add_argument("--output", type=Path, help="default: report, inside the first sweep")
    arguments = parser.parse_intermixed_args()
    given = [word[1:-1] if word.startswith("'figure.") else word for word in arguments.sweeps]
    overrides = [word for word in given if word.startswith("figure.") and "=" in word]
    roots = [Path(word) for word in given if word not in overrides]
    if not roots:
        parser.error("give the folder of a run or a sweep")
    with guarded():
        _report(roots, overrides, arguments.output)
