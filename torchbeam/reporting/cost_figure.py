"""SINR against the multiplications spent so far."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogFormatter

from torchbeam.reporting import style
from torchbeam.reporting.chart import Chart

_FIRST_SNAPSHOT = 10


def _landmarks(snapshots: list[int]) -> list[int]:
    """Points of the grid at the last snapshot, and near three tenths and a tenth of it."""
    near = (np.abs(np.array(snapshots) - share * snapshots[-1]).argmin() for share in (0.1, 0.3, 1))
    return sorted(set(map(int, near)))


@style.styled
def cost_figure(chart: Chart) -> Figure:
    chosen, marked = style.options(), _landmarks(chart.snapshots)
    first = min(int(np.searchsorted(chart.snapshots, _FIRST_SNAPSHOT)), marked[0])
    figure = style.new_figure((2.9 if chosen.is_narrow else 3.6) + 0.16 * (len(chart.lines) + 2))
    axes, entries = figure.subplots(), {}
    for index, (label, line) in enumerate(chart.lines.items()):
        assert line.multiplications is not None
        each = line.multiplications[-1] / chart.snapshots[-1]
        text = f"{line.caption.legend} ({each:,.0f} per snapshot)"
        (entries[f"{text} [{label}]" if text in entries else text],) = axes.plot(
            line.multiplications[first:],
            line.sinr_db[first:],
            markevery=[point - first for point in marked],
            **style.line_style(index),
        )
    if chart.optimum_db is not None:
        entries["Optimum at the end"] = axes.axhline(chart.optimum_db[-1], c="k", ls="--", lw=1)
    at = ", ".join(str(chart.snapshots[point]) for point in marked)
    note = f"Curves start at snapshot {chart.snapshots[first]}; markers are at {at}"
    entries[note] = Line2D([], [], linestyle="")
    axes.set(xscale="log", xlabel="Multiplications so far, in one trial", ylabel=style.SINR_LABEL)
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.xaxis.set_minor_formatter(LogFormatter())
    if (sound := chart.sound_values(first)) is not None:
        style.fit_scale_to(axes, sound)
    style.set_limits(axes, x=False)
    style.legend_below(figure, entries, 1)
    style.add_title(figure, chart.title.replace(" with 95% bands", ""))
    return figure
