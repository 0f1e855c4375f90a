"""The `torchbeam-report` command."""

import argparse
from itertools import count
from pathlib import Path

from torchbeam.cli.launch import guarded
from torchbeam.reporting import files, terminal


def _report(roots: list[Path], output: Path | None) -> None:
    from torchbeam.reporting.sweep import read_sweep, write_table

    sweep = read_sweep(roots)
    for problem in sweep.problems:
        terminal.warn(f"left out {problem}")
    if diverged := sum(point.diverged_trials for point in sweep.points):
        terminal.warn(f"{diverged} trials diverged and count as an SINR of 0; see diverged_trials")

    from torchbeam.reporting.style import save
    from torchbeam.reporting.sweep_figures import sweep_figures

    numbered = (roots[0] / ("report" if n == 1 else f"report-{n}") for n in count(1))
    folder = output or next(path for path in numbered if not path.exists())
    with files.staged(folder, "--output", ["sweep.csv"]) as stage:
        write_table(stage / "sweep.csv", sweep)
        if sweep.problems:
            (stage / "left_out.txt").write_text("\n".join(sweep.problems) + "\n", encoding="utf-8")
        for name, figure in sweep_figures(sweep):
            save(figure, stage / name)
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
        "seed are pooled.",
    )
    parser.add_argument("sweeps", nargs="+", type=Path, help="folders made by torchbeam -m")
    parser.add_argument("--output", type=Path, help="default: report, inside the first sweep")
    arguments = parser.parse_args()
    with guarded():
        _report(arguments.sweeps, arguments.output)
