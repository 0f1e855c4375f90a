"""The figures of a sweep."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torchbeam.reporting import style
from torchbeam.reporting.files import slug
from torchbeam.settings.text import printable, with_minus_signs
from torchbeam.studies.axis_names import axis_name
from torchbeam.studies.pooling import Point, Pooled, bears_on, grouped, in_order

_RATE_LABEL = "Update rate (%)"
_FINAL_LABEL = "Final SINR (dB)"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STEADY_RATE = 0.005
# Optima that are closer share one line.
_SAME_DB = 0.1
_BOUND_MARK: dict[str, Any] = {"marker": "v", "mfc": "none", "markersize": 6, "linestyle": "none"}
_DIVERGED_MARK: dict[str, Any] = {"marker": "x", "markersize": 6, "linestyle": "none"}
_DIVERGED_TEXT = "Diverged, below the scale"
_Figures = Iterator[tuple[str, Figure]]


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else printable(str(value))


def _tick(value: Any) -> str:
    """With the minus sign that matplotlib gives the other axis."""
    text = _shown(value)
    return with_minus_signs(text) if isinstance(value, int | float) else text


def _values(points: list[Point], index: int) -> list[Any]:
    return sorted({point.setting[index] for point in points}, key=in_order)


def shared_legend(points: list[Point]) -> str:
    """The parts of the legend that the sweep leaves unchanged."""
    first, *others = (point.legend.split(", ") for point in points)
    return ", ".join(p for p in first if all(p in other for other in others)) or points[0].label


def _add_legend(
    figure: Figure, lines: Sequence[tuple[list[Point], Artist]], **more: Artist
) -> None:
    names = [shared_legend(points) for points, _ in lines]
    entries = {
        f"{name} [{points[0].label}]" if names.count(name) > 1 else name: line
        for name, (points, line) in zip(names, lines, strict=True)
    }
    style.legend_below(figure, entries | more)


def x_axis(axes: Axes, name: str, values: list[Any]) -> dict[Any, float]:
    """Set up the axis, and say where each value lies on it."""
    values = sorted(set(values), key=in_order)
    numeric = not any(isinstance(value, str) for value in values)
    places = {value: value if numeric else index for index, value in enumerate(values)}
    is_positive = numeric and values[0] > 0
    doubles = is_positive and len(values) > 3 and all(b >= 2 * a for a, b in pairwise(values))
    if doubles or (is_positive and values[-1] >= 30 * values[0]):
        axes.set_xscale("log")
        axes.minorticks_off()
    ticks = values[:: math.ceil(len(values) / 10)] if numeric else values
    axes.set_xticks([places[v] for v in ticks], map(_tick, ticks), rotation=0 if numeric else 20)
    axes.set_xlabel(printable(name), parse_math=False)
    return places


def _off_scale(points: Iterable[Point]) -> set[int]:
    """The ids of those that diverged and so fell below all the others, which they would flatten."""
    points = list(points)
    lowest = min((p.sinr.mean_db for p in points if not p.diverged_trials), default=-math.inf)
    return {id(point) for point in points if point.sinr.mean_db < lowest}


def _draw_sinr(
    axes: Axes, places: dict[Any, float], curves: list[list[Point]], looks: list[dict[str, Any]]
) -> tuple[list[Artist], dict[str, Artist]]:
    """Gives a line for each curve, and the legend's further entries."""
    points = [point for curve in curves for point in curve]
    hidden = _off_scale(points)
    lines: list[Artist] = []
    more: dict[str, Artist] = {}
    for curve, look in zip(curves, looks, strict=True):
        x = np.array([places[point.setting[0]] for point in curve])
        is_hidden = np.array([id(point) in hidden for point in curve])
        values = np.array([[point.sinr.mean_db, *point.sinr.band_db] for point in curve])
        mean, low, high = np.where(is_hidden, np.nan, values.T)
        lines += axes.plot(x, mean, **look)
        colour = look["color"]
        axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
        if is_hidden.any():
            at_the_foot: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "clip_on": False,
            }
            feet = np.zeros(is_hidden.sum())
            axes.plot(x[is_hidden], feet, color=colour, **at_the_foot, **_DIVERGED_MARK)
            more[_DIVERGED_TEXT] = Line2D([], [], color="#555555", **_DIVERGED_MARK)
    optima = grouped(points, lambda point: places[point.setting[0]])
    # Further swept keys may give each curve an optimum of its own.
    if all(np.ptp([point.optimum_db for point in own]) < _SAME_DB for own in optima.values()):
        x_values = sorted(optima)
        levels = [optima[place][0].optimum_db for place in x_values]
        (more["Optimum"],) = axes.plot(x_values, levels, "k--", linewidth=1)
    return lines, more


def _plot_rate(axes: Axes, x: list[float], curve: list[Point], look: dict[str, Any]) -> Artist:
    mean, low, high = 100 * np.array([[p.rate.mean, *p.rate.band] for p in curve]).T
    axes.fill_between(x, low, high, color=look["color"], alpha=0.22, linewidth=0)
    return axes.plot(x, mean, clip_on=False, **look)[0]


def _plot_ber(axes: Axes, x: list[float], curve: list[Point], look: dict[str, Any]) -> Artist:
    counted = [
        (p.bit_errors.rate, *p.bit_errors.band) if p.bit_errors else (np.nan,) * 3 for p in curve
    ]
    rate, low, high = np.array(counted).T
    seen = np.where(rate > 0, 1, np.nan)
    axes.fill_between(x, low * seen, high * seen, color=look["color"], alpha=0.22, linewidth=0)
    axes.plot(x, np.where(rate == 0, high, np.nan), color=look["color"], **_BOUND_MARK)
    return axes.plot(x, rate * seen, **look)[0]


def _plot_cost(axes: Axes, x: list[float], curve: list[Point], look: dict[str, Any]) -> Artist:
    return axes.plot(x, [point.multiplications or np.nan for point in curve], **look)[0]


def _set_decades(axes: Axes, highest: float) -> None:
    """Matplotlib's own labels are maths, which is not typeset here."""
    axes.set_yscale("log")
    low, high = np.log10(axes.get_ylim())
    axes.set_ylim(10.0 ** math.floor(low), min(10.0 ** math.ceil(high), highest))
    axes.yaxis.set_major_formatter(
        lambda v, _: "10" + f"{math.log10(v):.0f}".translate(_SUPERSCRIPTS)
    )
    axes.yaxis.set_minor_formatter("")


_PLOTS = {"update_rate": _plot_rate, "ber": _plot_ber, "multiplications": _plot_cost}
_PLOT_LABELS = {
    "final_sinr": _FINAL_LABEL,
    "update_rate": _RATE_LABEL,
    "ber": "Bit error rate",
    "multiplications": "Multiplications per snapshot",
}


@style.styled
def against_value(name: str, points: list[Point], plots: Sequence[str]) -> Figure:
    curves = list(grouped(points, lambda p: p.label).values())
    looks = [style.line_style(index) for index in range(len(curves))]
    more: dict[str, Artist] = {}
    figure = style.new_figure(
        3.1 + 0.08 * len(curves) * (1 + style.options().is_narrow), len(plots)
    )
    for axes, plot in zip(
        figure.subplots(*style.grid_for(len(plots)), squeeze=False).flat, plots, strict=True
    ):
        places = x_axis(axes, name, _values(points, 0))
        if plot == "final_sinr":
            lines, more = _draw_sinr(axes, places, curves, looks)
        else:
            lines = [
                _PLOTS[plot](axes, [places[p.setting[0]] for p in curve], curve, look)
                for curve, look in zip(curves, looks, strict=True)
            ]
        axes.set(ylabel=_PLOT_LABELS[plot], xlim=style.options().xlim or axes.get_xlim())
        if plot == "final_sinr":
            style.set_limits(axes)
        elif plot == "update_rate":
            axes.set_ylim(0, min(axes.get_ylim()[1], 100))
        elif plot == "multiplications":
            _set_decades(axes, math.inf)
        else:
            _set_decades(axes, 1)
            if any(p.bit_errors and not p.bit_errors.rate for p in points):
                more["No errors: the 95% upper bound"] = Line2D(
                    [], [], color="#555555", **_BOUND_MARK
                )
    _add_legend(figure, list(zip(curves, lines, strict=True)), **more)
    return figure


def _rate_spread(points: Iterable[Point]) -> float:
    return float(np.ptp([p.rate.mean for p in points]))


def _label_cells(axes: Axes, grid: np.ndarray, norm: Any, diverged: set[tuple[int, int]]) -> None:
    has_room = max(grid.shape) <= 8
    for (y, x), value in np.ndenumerate(grid):
        if (y, x) in diverged:
            text = "diverged" if max(grid.shape) <= 5 else "×"
        elif has_room:
            text = "missing" if np.isnan(value) else with_minus_signs(f"{value:z.1f}")
        else:
            continue
        ink = "white" if norm(value) < 0.55 else "black"
        axes.text(x, y, text, ha="center", va="center", size=7, color=ink)


@style.styled
def _heat_map(names: list[str], points: list[Point]) -> Figure:
    by_label, xs, ys = grouped(points, lambda p: p.label), _values(points, 0), _values(points, 1)
    figure = style.new_figure(0.3 + len(by_label) * min(4.0, 1.3 + 0.25 * len(ys)), panels=2)
    rows = figure.subfigures(len(by_label), 1, squeeze=False)[:, 0]
    for row, cells in zip(rows, by_label.values(), strict=True):
        is_steady = _rate_spread(cells) < _STEADY_RATE
        note = f" ({cells[0].rate.mean:.0%} updates throughout)" * (
            is_steady and style.options().update_note
        )
        row.suptitle(
            printable(shared_legend(cells)) + note, size=9, parse_math=style.options().math
        )
        grids = np.full((2, len(ys), len(xs)), np.nan)
        hidden = _off_scale(cells)
        diverged = set()
        for p in cells:
            y, x = ys.index(p.setting[1]), xs.index(p.setting[0])
            if id(p) in hidden:
                diverged.add((y, x))
            else:
                grids[:, y, x] = p.sinr.mean_db, 100 * p.rate.mean
        panels = row.subplots(*style.grid_for(2 - is_steady), squeeze=False).flat
        for axes, grid, title in zip(panels, grids, (_FINAL_LABEL, _RATE_LABEL), strict=False):
            image = axes.imshow(grid, origin="lower", aspect="auto", cmap="viridis")
            row.colorbar(image, label=title)
            axes.set_xticks(range(len(xs)), map(_tick, xs))
            axes.set_yticks(range(len(ys)), map(_tick, ys))
            axes.set(xlabel=printable(names[0]), ylabel=printable(names[1]))
            axes.grid(visible=False)
            _label_cells(axes, grid, image.norm, diverged)
    return figure


def _label_ends(axes: Axes, ends: list[tuple[tuple[float, float], str]]) -> None:
    """Leave out any label that would overprint another."""
    spans, placed = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1), list[np.ndarray]()
    for place, text in ends:
        scaled = np.array(place) / spans / (0.02 + 0.012 * len(text), 0.045)
        if all(np.abs(scaled - other).max() > 1 for other in placed):
            axes.annotate(text, place, (4, 4), textcoords="offset points", size=7)
            placed.append(scaled)


@style.styled
def _trade_off(names: list[str], sweep: Pooled) -> Figure:
    hidden = _off_scale(sweep.points)
    by_label = grouped(sweep.points, lambda p: p.label)
    figure = style.new_figure(3.7 + 0.08 * len(by_label))
    axes, lines, ends = figure.subplots(), [], []
    for index, points in enumerate(by_label.values()):
        shown = [point for point in points if id(point) not in hidden]
        for curve in grouped(shown, lambda p: p.setting[1:]).values():
            x, y = [100 * float(p.rate.mean) for p in curve], [float(p.sinr.mean_db) for p in curve]
            margins = [p.sinr.band_db[1] - p.sinr.mean_db for p in curve]
            bars = axes.errorbar(x, y, margins, elinewidth=0.7, **style.line_style(index))
            for end in (0, -1) if abs(x[0] - x[-1]) + abs(y[0] - y[-1]) > 0.1 else ():
                ends.append(((x[end], y[end]), ", ".join(map(_shown, curve[end].setting))))
        if shown:
            lines.append((points, bars.lines[0]))
    axes.set(xlabel=_RATE_LABEL, ylabel=_FINAL_LABEL)
    axes.margins(0.08)
    style.set_limits(axes, x=False)
    _label_ends(axes, ends)
    if ends:
        style.add_title(figure, f"The ends of each line show: {', '.join(names)}")
    note = {f"Left out, since they diverged: {len(hidden)}": Line2D([], [], linestyle="")}
    _add_legend(figure, lines, **(note if hidden else {}))
    return figure


def _shows_a_trade(sweep: Pooled) -> bool:
    """Only a choice of beamformer, or of its parameters, buys SINR with updates."""
    if not sweep.keys:
        return _rate_spread(sweep.points) > _STEADY_RATE
    curves = grouped(sweep.points, lambda p: (p.label, p.setting[1:])).values()
    return (
        sweep.keys[0].startswith("beamformers.") and max(map(_rate_spread, curves)) > _STEADY_RATE
    )


def _line_figures(name: str, points: list[Point]) -> Iterator[tuple[str, Figure]]:
    plots = ["final_sinr", *["update_rate"] * any(p.rate.mean not in (0, 1) for p in points)]
    if len(plots) > 1:
        yield "sinr_and_update_rate", against_value(name, points, plots)
    if any(point.bit_errors for point in points):
        plots.append("ber")
    if any(point.multiplications for point in points):
        plots.append("multiplications")
    for plot in plots:
        yield plot, against_value(name, points, [plot])


def for_each_rest(
    keys: Sequence[str], groups: Mapping[tuple, Any], draw: Callable[[Any], _Figures]
) -> _Figures:
    """The figures of each group, named and titled by the values at which it holds these keys."""
    for number, (values, group) in enumerate(groups.items(), 1):
        held = ", ".join(f"{k}={_shown(v)}" for k, v in zip(keys, values, strict=True))
        for stem, figure in draw(group):
            style.add_title(figure, held)
            yield slug(f"{stem}_{number}_{held}") if held else stem, figure


def sweep_figures(sweep: Pooled) -> _Figures:
    """Each figure with its file name. Further swept keys give one figure for each setting."""
    names = [axis_name(key, key in sweep.tied) for key in sweep.keys]
    if _shows_a_trade(sweep):
        yield "sinr_vs_update_rate", _trade_off(names, sweep)
    if sweep.keys:
        groups = grouped(sweep.points, lambda point: point.setting[1:])
        yield from for_each_rest(sweep.keys[1:], groups, partial(_line_figures, names[0]))
    if len(sweep.keys) > 1:

        def heat_maps(points: list[Point]) -> _Figures:
            yield "heat_map", _heat_map(names, points)

        groups = grouped(sweep.points, lambda point: point.setting[2:])
        yield from for_each_rest(sweep.keys[2:], groups, heat_maps)


def _curves_over_first_key(sweep: Pooled) -> dict[str, list[Point]]:
    """By legend. A beamformer has one for each setting of those further keys that bear on it."""
    curves: dict[str, list[Point]] = {}
    for label, points in grouped(sweep.points, lambda point: point.label).items():
        bearing = [index for index in range(1, len(sweep.keys)) if bears_on(index, points)]
        for point in points:
            held = (
                f"{sweep.keys[i].rpartition('.')[2]}={_shown(point.setting[i])}" for i in bearing
            )
            curve = curves.setdefault(", ".join([label, *held]), [])
            if not curve or curve[-1].setting[0] != point.setting[0]:
                curve.append(point)
    return curves


def plot_on(axes: Any, sweep: Pooled) -> Any:
    """The final SINR against the first key, in the user's own style."""
    axes = style.axes_or_current(axes)
    key = sweep.keys[0]
    places = x_axis(axes, axis_name(key, key in sweep.tied), _values(sweep.points, 0))
    curves = _curves_over_first_key(sweep)
    looks = [style.line_style(index) | {"label": name} for index, name in enumerate(curves)]
    lines, more = _draw_sinr(axes, places, list(curves.values()), looks)
    axes.set_ylabel(_FINAL_LABEL)
    style.legend_on(axes, dict(zip(curves, lines, strict=True)) | more)
    return axes
