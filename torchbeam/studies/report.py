"""A report: one page that gives the verdict, and behind it every table and figure."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from torchbeam.reporting import latex, page, style, tables
from torchbeam.reporting.sinr_figure import sinr_figures
from torchbeam.settings import checks, notices
from torchbeam.settings.figure_options import FigureOptions
from torchbeam.studies import mat_file, patterns, verdict_figures
from torchbeam.studies.pattern_figures import pattern_figures
from torchbeam.studies.pooling import Pooled, grouped
from torchbeam.studies.report_options import ReportOptions
from torchbeam.studies.run import Run
from torchbeam.studies.run_files import charted
from torchbeam.studies.sweep_figures import shared_legend, sweep_figures
from torchbeam.studies.verdict import WORD_COLUMNS, verdict_of

PAGE = "index.html"
# On the page, in this order, as far as the sweep has them.
_LEADING_FIGURES = (
    *("best_sinr", "best_curves", "sinr", "sinr_and_update_rate", "final_sinr", "heat_map"),
    *("lead", "multiplications", "sinr_by"),
)
_MOST_LEADING_FIGURES = 4
_OTHER_FILES = {
    "best.tex": "this table, for \\input in a paper",
    "best.csv": "the same, with every digit",
    "sweep.csv": "every method at every setting",
    "curves.mat": "their curves against snapshots, for MATLAB",
    "left_out.txt": "the jobs that do not count, and why",
}


def _figure_options(run: Run, given: Mapping[str, Any]) -> FigureOptions:
    checks.require("figure", given, checks.MAPPING)
    # A run that drew nothing has left its figures to the report.
    stored = {k: v for k, v in run.config.get("figure", {}).items() if (k, v) != ("formats", [])}
    with checks.within("figure."):
        return checks.build(FigureOptions, {**stored, **given})


class Report:
    """All is checked as it is made, so that a refusal leaves no folder."""

    def __init__(
        self,
        runs: Sequence[Run],
        everyone: Pooled,
        left_out: list[str],
        options: ReportOptions,
        figure: Mapping[str, Any],
    ) -> None:
        self._everyone = everyone
        self._left_out = left_out
        self._options = options
        self._figure = _figure_options(runs[0], figure)
        self._pooled = everyone.chosen(options.only, options.legends)
        self._verdict = verdict_of(self._pooled, everyone, options.baseline)
        self._run = self._as_chosen(runs[0].with_text_labels()) if len(runs) == 1 else None
        self._patterns = self._run and patterns.patterns_of(self._run, self._run.record)
        style.require_typesettable((point.caption for point in self._pooled.points), self._figure)
        if options.mat:
            mat_file.scipy_io()
        if options.curves_by is not None:
            if not everyone.keys:
                raise ValueError("curves_by needs a swept key, and only seeds were swept here")
            with checks.within("curves_by: "):
                checks.require_known([options.curves_by], everyone.keys)
        for key in ("each_pattern", "patterns_together"):
            if figure.get(key) and not self._patterns:
                notices.warn_as_written(
                    f"figure.{key} has no effect but on one run that has beampattern.npz"
                )
        if figure.get("smi_law") and not self._run:
            notices.warn_as_written("figure.smi_law has no effect but on one run")
        if diverged := sum(point.diverged_trials for point in self._pooled.points):
            notices.warn_as_written(
                f"{diverged} trials diverged and count as an SINR of 0; see diverged_trials"
            )

    def _as_chosen(self, run: Run) -> Run:
        captions = {point.label: point.caption for point in self._pooled.points}
        curves = {label: run.beamformers[label] for label in captions}
        return replace(run, beamformers=curves, record=replace(run.record, captions=captions))

    def _names(self) -> dict[str, str]:
        """For each label, as much of its legend as all its settings share."""
        renamed = self._everyone.chosen(None, self._options.legends)
        by_label = grouped(renamed.points, lambda point: point.label)
        names = {label: shared_legend(points) for label, points in by_label.items()}
        taken = list(names.values())
        return {k: f"{name} [{k}]" if taken.count(name) > 1 else name for k, name in names.items()}

    def _figures(self) -> Iterator[tuple[str, Figure]]:
        if (run := self._run) and len(run.snapshots) > 1:
            yield from sinr_figures(charted(run, run.record, self._figure))
        if self._patterns:
            yield from pattern_figures(self._patterns)
        if not self._run:
            yield from verdict_figures.best_figures(self._verdict, self._names())
        yield from sweep_figures(self._pooled)
        if self._options.curves_by is not None:
            yield from verdict_figures.curves_by(
                self._pooled, self._options.curves_by, self._names()
            )

    def _leading_figures(self, stems: list[str]) -> list[str]:
        if "sinr_and_update_rate" in stems:
            stems = [stem for stem in stems if stem != "final_sinr"]
        leading = [name for name in _LEADING_FIGURES if name in stems]
        numbered = ("best_sinr_", "lead_", "sinr_by_")
        leading += [stem for stem in stems if stem.startswith(numbered)]
        kinds = [kind for kind in ("png", "svg", "pdf") if kind in self._figure.formats]
        return [f"{stem}.{kinds[0]}" for stem in leading[:_MOST_LEADING_FIGURES]]

    def write(self, folder: Path) -> None:
        baselines = [p for p in self._everyone.points if p.label == self._options.baseline]
        tables.write_table(folder / "sweep.csv", self._pooled.table(baselines))
        tables.write_table(folder / "best.csv", self._verdict.table())
        if self._left_out:
            (folder / "left_out.txt").write_text("\n".join(self._left_out) + "\n", "utf-8")
        if self._options.mat:
            mat_file.write_mat(folder / "curves.mat", self._pooled)
        stems = []
        with style.using(self._figure):
            for stem, figure in self._figures() if self._figure.formats else ():
                style.save(figure, folder / stem)
                stems.append(stem)
        self._write_page(folder, stems)

    def _write_page(self, folder: Path, stems: list[str]) -> None:
        names = self._names()
        header, rows = self._verdict.cells(names)
        scene_columns = len(self._verdict.scene_keys)
        groups = list(grouped(rows, lambda cells: tuple(cells[:scene_columns])).values())
        notes = self._verdict.notes(names)
        table = latex.tabular(header, groups, WORD_COLUMNS, notes, self._figure.math)
        (folder / "best.tex").write_text(table, "utf-8")
        if self._left_out:
            notes.append(f"Jobs that are left out: {len(self._left_out)}; see left_out.txt.")
        others = {name: held for name, held in _OTHER_FILES.items() if (folder / name).exists()}
        figures = self._leading_figures(stems)
        content = page.page(header, groups, WORD_COLUMNS, notes, figures, others)
        (folder / PAGE).write_text(content, "utf-8")

    def text(self) -> str:
        return self._verdict.text()
