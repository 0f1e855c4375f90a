"""SINR against snapshots."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchbeam.reporting import style
from torchbeam.reporting.chart import Caption, Chart, chart_of
from torchbeam.reporting.cost_figure import cost_figure
from torchbeam.reporting.files import slug
from torchbeam.settings.text import printable, with_minus_signs

# Curves that end this far behind the best do not set the scale.
_PACK_DB = 10
_COMPRESSED_SHARE = 0.25


def _set_scale(axes: Axes, chart: Chart, entries: dict) -> None:
    """Squeeze whatever lies far below the leading curves into a shaded strip at the bottom."""
    curves = np.array([line.sinr_db for line in chart.lines.values()])
    top = max(curves.max(), -np.inf if chart.optimum_db is None else chart.optimum_db.max()) + 0.7
    settled = curves[:, np.array(chart.snapshots) >= chart.snapshots[-1] / 20]
    pack = settled[curves[:, -1] >= curves[:, -1].max() - _PACK_DB]
    knee, bottom = (
        2 * math.floor(np.quantile(pack, 0.05, axis=1).min() / 2 - 0.75),
        curves.min() - 1,
    )
    squeeze = _COMPRESSED_SHARE / (1 - _COMPRESSED_SHARE) * (top - knee) / max(knee - bottom, 1e-9)
    if squeeze < 0.6:
        axes.set_yscale(
            "function",
            functions=(
                lambda y: np.where(y < knee, knee + (y - knee) * squeeze, y),
                lambda y: np.where(y < knee, knee + (y - knee) / squeeze, y),
            ),
        )
        above = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(knee, top)
        below = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(bottom, knee)
        gap = 0.05 * (top - knee)
        axes.set_yticks([*below[below < knee - gap / squeeze], knee, *above[above > knee + gap]])
        strip = axes.axhspan(bottom, knee, color="#ececec", linewidth=0, zorder=0)
        entries[with_minus_signs(f"Compressed scale below {knee} dB")] = strip
    axes.set_ylim(bottom, top)


def _draw(axes: Axes, chart: Chart, labels: list[str], update_note: bool) -> dict:
    entries, snapshots = {}, np.array(chart.snapshots)
    for index, label in enumerate(labels):
        line, look = chart.lines[label], style.line_style(index)
        # Staggered markers, evenly spread along the axis although the points are not.
        low, high = style.options().xlim or (0, snapshots[-1])
        wanted = low + (np.arange(8) + (index + 0.5) / len(labels)) / 8 * (high - low)
        marked = sorted({int(np.abs(snapshots - n).argmin()) for n in wanted})
        axes.fill_between(snapshots, *line.band_db, color=look["color"], alpha=0.22, lw=0)
        notes = [f"{round(100 * line.update_rate, 1):g}% updates"] * update_note
        notes += [f"{line.diverged_trials} trials diverged"] * bool(line.diverged_trials)
        text = line.caption.legend + (f" ({', '.join(notes)})" if notes else "")
        text = f"{text} [{label}]" if text in entries else text
        (entries[text],) = axes.plot(snapshots, line.sinr_db, markevery=marked, label=text, **look)
    if chart.optimum_db is not None:
        (entries["Optimum"],) = axes.plot(snapshots, chart.optimum_db, "k--", lw=1, label="Optimum")
    for name, law_db in chart.laws.items():
        (entries[name],) = axes.plot(snapshots, law_db, "k:", lw=1.4, label=name, zorder=4)
    axes.set(xlabel="Snapshots", ylabel=style.SINR_LABEL, xlim=(0, snapshots[-1]))
    return entries


@style.styled
def _figure(chart: Chart, panels: dict[str, list[str]]) -> Figure:
    chosen, (rows, columns) = style.options(), style.grid_for(len(panels))
    across = 2 if len(panels) == 1 and not chosen.is_narrow else 1
    legend_rows = math.ceil((max(map(len, panels.values())) + 2) / across)
    figure = style.new_figure(rows * ((2.9 if chosen.is_narrow else 3.8) + 0.16 * legend_rows))
    parts = figure.subfigures(rows, columns, squeeze=False).flat
    for part, (title, labels) in zip(parts, panels.items(), strict=False):
        axes = part.subplots()
        entries = _draw(axes, chart, labels, chosen.update_note)
        if not chosen.ylim:
            _set_scale(axes, chart, entries)
        style.set_limits(axes)
        style.legend_below(part, entries, across)
        shown = printable(title) if chosen.title or len(panels) > 1 else ""
        axes.set_title(shown, parse_math=chosen.math)
    style.add_title(figure, chart.title)
    return figure


def _panels(chart: Chart) -> dict[str, list[str]]:
    panels: dict[str, list[str]] = {}
    for label, line in chart.lines.items():
        panels.setdefault(line.caption.panel, []).append(label)
    return panels


def curves_figure(chart: Chart) -> Figure:
    return _figure(chart, _panels(chart))


def sinr_figures(chart: Chart) -> Iterator[tuple[str, Figure]]:
    """Each with its file name: all panels together and, if there are several, each alone."""
    panels = _panels(chart)
    yield "sinr", curves_figure(chart)
    if all(line.multiplications is not None for line in chart.lines.values()):
        yield "sinr_cost", cost_figure(chart)
    for number, (title, labels) in enumerate(panels.items() if len(panels) > 1 else (), 1):
        yield slug(f"sinr_{number}_{slug(title)}"), _figure(chart, {title: labels})


def plot_on(axes: Any, run: Any, update_note: bool) -> Any:
    """In the user's own style, and on a plain scale."""
    axes = style.axes_or_current(axes)
    chart = chart_of(run, {label: Caption(str(label)) for label in run.beamformers}, "")
    style.legend_on(axes, _draw(axes, chart, list(chart.lines), update_note))
    if (sound := chart.sound_values()) is not None:
        style.fit_scale_to(axes, sound)
    return axes
