"""The figures that compare methods at their best, and settings along the snapshots."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from torchbeam.reporting import style
from torchbeam.reporting.chart import Caption, Chart, Line
from torchbeam.reporting.sinr_figure import curves_figure
from torchbeam.settings.text import settings_text, shown
from torchbeam.studies.axis_names import axis_name
from torchbeam.studies.pooling import Point, Pooled, bears_on, grouped
from torchbeam.studies.sweep_figures import against_value, for_each_rest, x_axis
from torchbeam.studies.verdict import Best, Verdict


def _line(point: Point, caption: Caption) -> Line:
    curve = point.curve
    rate = float(point.rate.mean)
    return Line(caption, curve.mean_db, curve.band_db, rate, point.diverged_trials, None)


def _chart(lines: Mapping[str, tuple[Point, Caption]]) -> Chart | None:
    """None if the curves have different snapshots, or only the last."""
    first, *others = (point for point, _ in lines.values())
    if len(first.snapshots) < 2 or any(point.snapshots != first.snapshots for point in others):
        return None
    optimum = first.optimum_curve_db
    is_shared = all(np.allclose(point.optimum_curve_db, optimum, atol=0.01) for point in others)
    drawn = {label: _line(*entry) for label, entry in lines.items()}
    return Chart(first.snapshots, drawn, optimum if is_shared else None, "")


@style.styled
def _lead_figure(name: str, rows: list[Best], names: Mapping[str, str], baseline: str) -> Figure:
    by_label = grouped(rows, lambda best: best.point.label)
    figure = style.new_figure(3.1 + 0.08 * len(by_label))
    axes = figure.subplots()
    places = x_axis(axes, name, [best.scene[0] for best in rows])
    entries = {}
    sound = []
    # The baseline keeps its place among the colours, so that they agree with the other figures.
    for index, (label, own) in enumerate(by_label.items()):
        leads = [(best, best.lead) for best in own if best.lead]
        if not leads:
            continue
        look = style.line_style(index)
        x = [places[best.scene[0]] for best, _ in leads]
        mean, low, high = np.array([[lead.lead_db, *lead.band_db] for _, lead in leads]).T
        axes.fill_between(x, low, high, color=look["color"], alpha=0.22, linewidth=0)
        (entries[names[label]],) = axes.plot(x, mean, **look)
        for best, lead in leads:
            if not (best.point.diverged_trials or (best.rival and best.rival.diverged_trials)):
                sound += [lead.lead_db, *lead.band_db]
    entries[names[baseline]] = axes.axhline(0, color="k", linestyle="--", linewidth=1)
    if len(sound) < 3 * sum(best.lead is not None for best in rows):
        style.fit_scale_to(axes, np.array([0, *sound]))
    axes.set(ylabel="Lead in final SINR (dB)", xlim=style.options().xlim or axes.get_xlim())
    style.legend_below(figure, entries)
    return figure


def best_figures(verdict: Verdict, names: Mapping[str, str]) -> Iterator[tuple[str, Figure]]:
    keys = verdict.scene_keys
    if not keys:
        lines = {}
        for best in verdict.rows:
            legend = ", ".join(
                filter(None, [names[best.point.label], settings_text(best.settings)])
            )
            lines[best.point.label] = best.point, Caption(legend)
        if chart := _chart(lines):
            yield "best_curves", curves_figure(chart)
        return

    def against_scene(rows: list[Best]) -> Iterator[tuple[str, Figure]]:
        name = axis_name(keys[0])
        # Where nothing was chosen, final_sinr is this very figure.
        if any(best.candidates > 1 for best in verdict.rows):
            points = [
                replace(best.point, setting=best.scene, caption=Caption(names[best.point.label]))
                for best in rows
            ]
            yield "best_sinr", against_value(name, points, ["final_sinr"])
        if verdict.baseline is not None and any(best.lead for best in rows):
            yield "lead", _lead_figure(name, rows, names, verdict.baseline)

    groups = grouped(verdict.rows, lambda best: best.scene[1:])
    yield from for_each_rest(keys[1:], groups, against_scene)


def curves_by(pooled: Pooled, key: str, names: Mapping[str, str]) -> Iterator[tuple[str, Figure]]:
    """A panel for each beamformer that `key` bears on, with a curve for each of its values."""
    index = pooled.keys.index(key)
    name = key.rpartition(".")[2]

    by_label = grouped(pooled.points, lambda point: point.label)
    varied = {label: own for label, own in by_label.items() if bears_on(index, own)} or by_label
    held = [
        other
        for other in range(len(pooled.keys))
        if other != index and any(bears_on(other, own) for own in varied.values())
    ]

    def figures(points: list[Point]) -> Iterator[tuple[str, Figure]]:
        lines = {}
        for point in points:
            legend = f"{name} = {shown(point.setting[index])}"
            lines[f"{point.label} {legend}"] = point, Caption(legend, names[point.label])
        if not (chart := _chart(lines)):
            raise ValueError(
                f"curves_by: the jobs that differ in {key} do not share their snapshots; pick "
                "another key"
            )
        yield "sinr_by", curves_figure(chart)

    points = (point for point in pooled.points if point.label in varied)
    groups = grouped(points, lambda point: tuple(point.setting[other] for other in held))
    yield from for_each_rest([pooled.keys[other] for other in held], groups, figures)
