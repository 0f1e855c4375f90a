"""The figures of a sweep."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchbeam.reporting import style
from torchbeam.reporting.files import slug
from torchbeam.reporting.sweep import Point, Sweep, in_order

_RATE_LABEL = "Update rate (%)"
_FINAL_LABEL = "Final SINR (dB)"
_AXIS_NAMES = {
    "snr_db": "SNR (dB)",
    "inr_db": "INR (dB)",
    "sensors": "Sensors",
    "sources": "Sources",
    "rank": "Rank",
    "alpha": "α",
    "beta": "β",
    "delta": "δ",
    "share": "Share of updates asked for",
    "look_error_deg": "Look error (°)",
}


def _grouped(points: Iterable[Point], key: Callable[[Point], Any]) -> dict[Any, list[Point]]:
    groups = defaultdict(list)
    for point in points:
        groups[key(point)].append(point)
    return groups


def _axis_name(key: str, tied: bool) -> str:
    parts = key.split(".")
    name = _AXIS_NAMES.get(parts[-1], key)
    of_one = parts[0] == "beamformers" and name != key and not tied
    return f"{name} of {parts[1]}" if of_one else name


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _values(points: list[Point], index: int) -> list[Any]:
    return sorted({point.setting[index] for point in points}, key=in_order)


def _name(points: list[Point]) -> str:
    """The parts of the legend that the sweep leaves unchanged."""
    first, *others = (point.legend.split(", ") for point in points)
    return ", ".join(p for p in first if all(p in other for other in others)) or points[0].label


def _add_legend(
    figure: Figure, lines: Sequence[tuple[list[Point], Artist]], **more: Artist
) -> None:
    names = [_name(points) for points, _ in lines]
    entries = {
        f"{name} [{points[0].label}]" if names.count(name) > 1 else name: line
        for name, (points, line) in zip(names, lines, strict=True)
    }
    style.legend_below(figure, entries | more)


def _x_axis(axes: Axes, name: str, values: list[Any]) -> dict[Any, float]:
    """Set up the axis, and say where each value lies on it."""
    numeric = not any(isinstance(value, str) for value in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}
    if numeric and values[0] > 0 and values[-1] >= 30 * values[0]:
        axes.set_xscale("log")
        axes.minorticks_off()
    ticks = values[:: math.ceil(len(values) / 10)] if numeric else values
    axes.set_xticks([places[v] for v in ticks], map(_shown, ticks), rotation=0 if numeric else 20)
    axes.set_xlabel(name)
    return places


@style.styled
def _against_value(name: str, points: list[Point]) -> Figure:
    by_label = _grouped(points, lambda p: p.label)
    figure = style.new_figure(3.1 + 0.08 * len(by_label))
    sinr_axes, rate_axes = figure.subplots(1, 2)
    places, _ = (_x_axis(axes, name, _values(points, 0)) for axes in (sinr_axes, rate_axes))
    lines = []
    for index, curve in enumerate(by_label.values()):
        x, look = [places[p.setting[0]] for p in curve], style.line_style(index)
        sinr = np.array([[p.sinr.mean_db, *p.sinr.band_db] for p in curve]).T
        rate = 100 * np.array([[p.rate.mean, *p.rate.band] for p in curve]).T
        for axes, (mean, low, high) in ((sinr_axes, sinr), (rate_axes, rate)):
            axes.fill_between(x, low, high, color=look["color"], alpha=0.22, linewidth=0)
            (line,) = axes.plot(x, mean, **look)
        lines.append((curve, line))
    optimum = {places[p.setting[0]]: p.optimum_db for p in points}
    (best,) = sinr_axes.plot(list(optimum), list(optimum.values()), "k--", linewidth=1)
    sinr_axes.set_ylabel(_FINAL_LABEL)
    rate_axes.set(ylabel=_RATE_LABEL, ylim=(0, None))
    _add_legend(figure, lines, Optimum=best)
    return figure


@style.styled
def _heat_map(names: list[str], points: list[Point]) -> Figure:
    by_label, xs, ys = _grouped(points, lambda p: p.label), _values(points, 0), _values(points, 1)
    figure = style.new_figure(0.3 + len(by_label) * min(4.0, 1.3 + 0.25 * len(ys)))
    rows = figure.subfigures(len(by_label), 1, squeeze=False)[:, 0]
    for row, cells in zip(rows, by_label.values(), strict=True):
        row.suptitle(_name(cells), size=9)
        grids = np.full((2, len(ys), len(xs)), np.nan)
        for p in cells:
            grids[:, ys.index(p.setting[1]), xs.index(p.setting[0])] = (
                p.sinr.mean_db,
                100 * p.rate.mean,
            )
        for axes, grid, title in zip(
            row.subplots(1, 2), grids, (_FINAL_LABEL, _RATE_LABEL), strict=True
        ):
            image = axes.imshow(grid, origin="lower", aspect="auto", cmap="viridis")
            row.colorbar(image, label=title)
            axes.set_xticks(range(len(xs)), map(_shown, xs))
            axes.set_yticks(range(len(ys)), map(_shown, ys))
            axes.set(xlabel=names[0], ylabel=names[1])
            axes.grid(visible=False)
            for (y, x), value in np.ndenumerate(grid) if max(grid.shape) <= 8 else ():
                text = "missing" if np.isnan(value) else f"{value:.1f}".replace("-", "−")
                ink = "white" if image.norm(value) < 0.55 else "black"
                axes.text(x, y, text, ha="center", va="center", size=7, color=ink)
    return figure


@style.styled
def _trade_off(names: list[str], sweep: Sweep) -> Figure:
    by_label = _grouped(sweep.points, lambda p: p.label)
    figure = style.new_figure(3.7 + 0.08 * len(by_label))
    axes, lines = figure.subplots(), []
    for index, points in enumerate(by_label.values()):
        for curve in _grouped(points, lambda p: p.setting[1:]).values():
            x, y = [100 * p.rate.mean for p in curve], [p.sinr.mean_db for p in curve]
            margins = [p.sinr.band_db[1] - p.sinr.mean_db for p in curve]
            bars = axes.errorbar(x, y, margins, elinewidth=0.7, **style.line_style(index))
            for end in (0, -1) if abs(x[0] - x[-1]) + abs(y[0] - y[-1]) > 0.1 else ():
                text = ", ".join(map(_shown, curve[end].setting))
                axes.annotate(text, (x[end], y[end]), (4, 4), textcoords="offset points", size=7)
        lines.append((points, bars.lines[0]))
    axes.set(xlabel=_RATE_LABEL, ylabel=_FINAL_LABEL)
    axes.margins(0.08)
    if names:
        axes.set_title(f"The ends of each line show: {'; '.join(names)}", size=8.5)
    _add_legend(figure, lines)
    return figure


def sweep_figures(sweep: Sweep) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file name. Further swept keys give one figure for each setting."""
    names = [_axis_name(key, key in sweep.tied) for key in sweep.keys]
    yield "sinr_vs_update_rate", _trade_off(names, sweep)
    for drawn, stem in ((1, "sinr_and_update_rate"), (2, "heat_map")):
        if len(sweep.keys) < drawn:
            return
        groups = _grouped(sweep.points, lambda p, drawn=drawn: p.setting[drawn:])  # type: ignore[misc]
        for number, (rest, points) in enumerate(groups.items(), 1):
            figure = _against_value(names[0], points) if drawn == 1 else _heat_map(names, points)
            held = ", ".join(
                f"{k}={_shown(v)}" for k, v in zip(sweep.keys[drawn:], rest, strict=True)
            )
            if held:
                figure.suptitle(held, size=8.5, parse_math=False)
            yield slug(f"{stem}_{number}_{held}") if held else stem, figure
