"""The figures of a sweep."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torchbeam.reporting import style
from torchbeam.reporting.files import slug
from torchbeam.studies.sweep import Point, Sweep, in_order

_RATE_LABEL = "Update rate (%)"
_FINAL_LABEL = "Final SINR (dB)"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STEADY_RATE = 0.005
_BOUND_MARK: dict[str, Any] = {"marker": "v", "mfc": "none", "markersize": 6, "linestyle": "none"}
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


def _plot_sinr(axes: Axes, x: list[float], curve: list[Point], look: dict[str, Any]) -> Artist:
    mean, low, high = np.array([[p.sinr.mean_db, *p.sinr.band_db] for p in curve]).T
    axes.fill_between(x, low, high, color=look["color"], alpha=0.22, linewidth=0)
    return axes.plot(x, mean, **look)[0]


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


def _set_decades(axes: Axes) -> None:
    """Matplotlib's own labels are maths, which is not typeset here."""
    axes.set_yscale("log")
    low, high = np.log10(axes.get_ylim())
    axes.set_ylim(10.0 ** math.floor(low), min(10.0 ** math.ceil(high), 1))
    axes.yaxis.set_major_formatter(
        lambda v, _: "10" + f"{math.log10(v):.0f}".translate(_SUPERSCRIPTS)
    )
    axes.yaxis.set_minor_formatter("")


_PLOTS = {
    "final_sinr": (_plot_sinr, _FINAL_LABEL),
    "update_rate": (_plot_rate, _RATE_LABEL),
    "ber": (_plot_ber, "Bit error rate"),
}


@style.styled
def _against_value(name: str, points: list[Point], plots: Sequence[str]) -> Figure:
    by_label, more = _grouped(points, lambda p: p.label), {}
    figure = style.new_figure(
        3.1 + 0.08 * len(by_label) * (1 + style.options().is_narrow), len(plots)
    )
    for axes, plot in zip(
        figure.subplots(*style.grid_for(len(plots)), squeeze=False).flat, plots, strict=True
    ):
        places, (draw, label), lines = _x_axis(axes, name, _values(points, 0)), _PLOTS[plot], []
        for index, curve in enumerate(by_label.values()):
            x = [places[p.setting[0]] for p in curve]
            lines.append((curve, draw(axes, x, curve, style.line_style(index))))
        axes.set(ylabel=label, xlim=style.options().xlim or axes.get_xlim())
        if plot == "final_sinr":
            optimum = {places[p.setting[0]]: p.optimum_db for p in points}
            (more["Optimum"],) = axes.plot(
                list(optimum), list(optimum.values()), "k--", linewidth=1
            )
            style.set_limits(axes)
        elif plot == "update_rate":
            axes.set_ylim(0, min(axes.get_ylim()[1], 100))
        else:
            _set_decades(axes)
            if any(p.bit_errors and not p.bit_errors.rate for p in points):
                more["No errors: the 95% upper bound"] = Line2D(
                    [], [], color="#555555", **_BOUND_MARK
                )
    _add_legend(figure, lines, **more)
    return figure


def _rate_spread(points: Iterable[Point]) -> float:
    return float(np.ptp([p.rate.mean for p in points]))


@style.styled
def _heat_map(names: list[str], points: list[Point]) -> Figure:
    by_label, xs, ys = _grouped(points, lambda p: p.label), _values(points, 0), _values(points, 1)
    figure = style.new_figure(0.3 + len(by_label) * min(4.0, 1.3 + 0.25 * len(ys)), panels=2)
    rows = figure.subfigures(len(by_label), 1, squeeze=False)[:, 0]
    for row, cells in zip(rows, by_label.values(), strict=True):
        is_steady = _rate_spread(cells) < _STEADY_RATE
        note = f" ({cells[0].rate.mean:.0%} updates throughout)" * (
            is_steady and style.options().update_note
        )
        row.suptitle(_name(cells) + note, size=9, parse_math=style.options().math)
        grids = np.full((2, len(ys), len(xs)), np.nan)
        for p in cells:
            grids[:, ys.index(p.setting[1]), xs.index(p.setting[0])] = (
                p.sinr.mean_db,
                100 * p.rate.mean,
            )
        panels = row.subplots(*style.grid_for(2 - is_steady), squeeze=False).flat
        for axes, grid, title in zip(panels, grids, (_FINAL_LABEL, _RATE_LABEL), strict=False):
            image = axes.imshow(grid, origin="lower", aspect="auto", cmap="viridis")
            row.colorbar(image, label=title)
            axes.set_xticks(range(len(xs)), map(_shown, xs))
            axes.set_yticks(range(len(ys)), map(_shown, ys))
            axes.set(xlabel=names[0], ylabel=names[1])
            axes.grid(visible=False)
            for (y, x), value in np.ndenumerate(grid) if max(grid.shape) <= 8 else ():
                text = "missing" if np.isnan(value) else f"{value:z.1f}".replace("-", "−")
                ink = "white" if image.norm(value) < 0.55 else "black"
                axes.text(x, y, text, ha="center", va="center", size=7, color=ink)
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
def _trade_off(names: list[str], sweep: Sweep) -> Figure:
    by_label = _grouped(sweep.points, lambda p: p.label)
    figure = style.new_figure(3.7 + 0.08 * len(by_label))
    axes, lines, ends = figure.subplots(), [], []
    for index, points in enumerate(by_label.values()):
        for curve in _grouped(points, lambda p: p.setting[1:]).values():
            x, y = [100 * float(p.rate.mean) for p in curve], [float(p.sinr.mean_db) for p in curve]
            margins = [p.sinr.band_db[1] - p.sinr.mean_db for p in curve]
            bars = axes.errorbar(x, y, margins, elinewidth=0.7, **style.line_style(index))
            for end in (0, -1) if abs(x[0] - x[-1]) + abs(y[0] - y[-1]) > 0.1 else ():
                ends.append(((x[end], y[end]), ", ".join(map(_shown, curve[end].setting))))
        lines.append((points, bars.lines[0]))
    axes.set(xlabel=_RATE_LABEL, ylabel=_FINAL_LABEL)
    axes.margins(0.08)
    style.set_limits(axes, x=False)
    _label_ends(axes, ends)
    if ends:
        style.add_title(figure, f"The ends of each line show: {', '.join(names)}")
    _add_legend(figure, lines)
    return figure


def _shows_a_trade(sweep: Sweep) -> bool:
    """Only a choice of beamformer, or of its parameters, buys SINR with updates."""
    if not sweep.keys:
        return _rate_spread(sweep.points) > _STEADY_RATE
    curves = _grouped(sweep.points, lambda p: (p.label, p.setting[1:])).values()
    return (
        sweep.keys[0].startswith("beamformers.") and max(map(_rate_spread, curves)) > _STEADY_RATE
    )


def _line_figures(name: str, points: list[Point]) -> Iterator[tuple[str, Figure]]:
    plots = ["final_sinr", *["update_rate"] * any(p.rate.mean not in (0, 1) for p in points)]
    if len(plots) > 1:
        yield "sinr_and_update_rate", _against_value(name, points, plots)
    for plot in plots + ["ber"] * any(p.bit_errors for p in points):
        yield plot, _against_value(name, points, [plot])


def sweep_figures(sweep: Sweep) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file name. Further swept keys give one figure for each setting."""
    names = [_axis_name(key, key in sweep.tied) for key in sweep.keys]
    if _shows_a_trade(sweep):
        yield "sinr_vs_update_rate", _trade_off(names, sweep)
    for drawn in range(1, min(len(sweep.keys), 2) + 1):
        groups = _grouped(sweep.points, lambda p, drawn=drawn: p.setting[drawn:])  # type: ignore[misc]
        for number, (rest, points) in enumerate(groups.items(), 1):
            held = ", ".join(
                f"{k}={_shown(v)}" for k, v in zip(sweep.keys[drawn:], rest, strict=True)
            )
            figures = (
                _line_figures(names[0], points)
                if drawn == 1
                else [("heat_map", _heat_map(names, points))]
            )
            for stem, figure in figures:
                if held:
                    style.add_title(figure, held)
                yield slug(f"{stem}_{number}_{held}") if held else stem, figure
