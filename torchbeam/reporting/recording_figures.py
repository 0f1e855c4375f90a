"""The spectra of a recording, and its output over time. All take plain values."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from torchbeam.angles import Angles
from torchbeam.reporting import style
from torchbeam.reporting.pattern_figure import pattern_figure as pattern_figure
from torchbeam.settings.text import with_minus_signs
from torchbeam.settings.units import decibels_or_nan

_POWER_LABEL = "Power (dB, in the recording's units)"
_MARK = "#D55E00"
_MOST_LABELS = 12
_HEADROOM = 0.2  # of a spectrum's height, for the labels
_LETTER_POINTS = 4.4  # the mean width of a label's letters, and the height of its line
_LINE_POINTS = 9
_RANGE_DB = 70
Maps = dict[str, np.ndarray]
Peaks = list[tuple[float, float, float, str]]  # azimuth, elevation, power in dB and a note
Look = tuple[float, float] | None


def _frequency_unit(highest_hz: float) -> tuple[str, float]:
    """Its name, and the factor from hertz."""
    return ("kHz", 1e-3) if highest_hz >= 1000 else ("Hz", 1.0)


def _label_clear_of_each_other(axes: Any, labels: list[tuple[str, tuple[float, float]]]) -> None:
    """Each stands above its point, as low as there is room. One with none is left to the table."""
    to_points = 72 / axes.figure.dpi
    frame_left, _, frame_right, _ = axes.bbox.extents * to_points
    leader = {"arrowstyle": "-", "linewidth": 0.4, "color": "#777777", "shrinkA": 0, "shrinkB": 3}
    halo = [withStroke(linewidth=2, foreground="white")]
    options = {"size": 7.5, "ha": "center", "arrowprops": leader, "path_effects": halo}
    taken: list[Bbox] = []
    for text, place in labels[:_MOST_LABELS]:
        x, y = axes.transData.transform(place) * to_points
        width = _LETTER_POINTS * len(text)
        left = min(max(x - width / 2, frame_left), frame_right - width)
        for rise in range(_LINE_POINTS, 6 * _LINE_POINTS, _LINE_POINTS // 2):
            box = Bbox.from_bounds(left, y + rise, width, _LINE_POINTS)
            if not any(box.overlaps(other) for other in taken):
                offset = left + width / 2 - x, rise
                axes.annotate(text, place, offset, textcoords="offset points", **options)
                taken.append(box)
                break


def _line_figure(
    curves: dict[str, tuple[np.ndarray, np.ndarray]],
    peaks: list[tuple[float, float, str]],
    look: Look,
    angles: Angles,
    label: str,
) -> Figure:
    """Curves against azimuth, the first in front. Each peak is its place and a note."""
    figure = style.new_figure(3.6)
    axes, shown = figure.subplots(), np.vectorize(angles.shown)
    low, high = sorted(shown(angles.azimuth_range))
    entries: dict[str, Any] = {}
    for k, (name, (azimuths, values)) in enumerate(curves.items()):
        colour = "#999999" if k else style.COLOURS[0]
        (entries[name],) = axes.plot(shown(azimuths), values, color=colour, zorder=3 - k)
    labels = []
    for azimuth, value, note in peaks:
        place = (angles.shown(azimuth), value)
        (entries["Peaks"],) = axes.plot(*place, "v", color=_MARK, zorder=4, clip_on=False)
        gist = note.partition(";")[0]
        labels.append(
            (with_minus_signs(f"{place[0]:.1f}°") + (f" ({gist})" if gist else ""), place)
        )
    if look is not None:
        entries["Look direction"] = axes.axvline(
            angles.shown(look[0]), color="#009E73", ls="--", lw=0.9
        )
    axes.set(xlabel=f"{angles.noun.capitalize()} (°)", ylabel=label, xlim=(low, high))
    axes.set_xticks(np.linspace(low, high, 7))
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + _HEADROOM * (top - bottom))
    style.legend_below(figure, entries, len(entries))
    _label_clear_of_each_other(axes, labels)
    return figure


def _best_elevation(
    azimuths: np.ndarray,
    elevations: np.ndarray | None,
    curves: Maps,
    peaks: Peaks,
    look: Look,
    angles: Angles,
    label: str,
) -> Figure:
    """The peaks are marked on the first curve, each with its elevation."""
    front, has_elevation = next(iter(curves.values())), elevations is not None
    marks = [
        (a, float(np.interp(a, azimuths, front)), f"elevation {e:.0f}°" * has_elevation)
        for a, e, *_ in peaks
    ]
    lines = {name: (azimuths, values) for name, values in curves.items()}
    return _line_figure(lines, marks, look, angles, label)


def _sky_maps(
    azimuths: np.ndarray, elevations: np.ndarray, maps: Maps, peaks: Peaks, look: Look
) -> Figure:
    """Seen from above, with the zenith in the middle."""
    figure = style.new_figure(4.3)
    entries: dict[str, Any] = {}
    for index, (title, power) in enumerate(maps.items(), 1):
        axes: Any = figure.add_subplot(1, 2, index, projection="polar")
        mesh = axes.pcolormesh(np.radians(azimuths), 90 - elevations, power, rasterized=True)
        figure.colorbar(
            mesh, location="bottom", label=_POWER_LABEL, shrink=0.85, ticks=MaxNLocator(5)
        )
        for rank, (azimuth, elevation, *_) in enumerate(peaks, 1):
            place = (np.radians(azimuth), 90 - elevation)
            (entries["Capon peaks, by strength"],) = axes.plot(
                *place, "o", color=_MARK, mfc="none", ms=10, clip_on=False
            )
            axes.annotate(
                str(rank),
                place,
                (6, 5),
                textcoords="offset points",
                color="white",
                size=8,
                path_effects=[withStroke(linewidth=1.6, foreground="black")],
            )
        if look:
            (entries["Look direction"],) = axes.plot(
                np.radians(look[0]),
                90 - look[1],
                "x",
                color="#CC79A7",
                ms=7,
                mew=1.5,
                clip_on=False,
            )
        rings = np.arange(60, elevations[0], -30 if elevations[0] == 0 else -60)
        axes.set_rgrids(
            90 - rings,
            [with_minus_signs(f"{ring:g}°") for ring in rings],
            angle=-112,
            color="white",
            size=7,
        )
        axes.set_thetagrids(
            range(0, 360, 45),
            ["0°\n(+x)", "45°", "90° (+y)", "135°", "180°", "−135°", "−90°", "−45°"],
        )
        axes.set(title=title, ylim=(0, 90 - elevations[0]), axisbelow=False)
        axes.grid(color="white", alpha=0.25)
    figure.suptitle("Azimuth around the rim; the rings mark elevation", size=8.5)
    if entries:
        style.legend_below(figure, entries)
    return figure


@style.styled
def spectrum(
    azimuths: np.ndarray,
    elevations: np.ndarray | None,
    maps: Maps,
    peaks: Peaks,
    look: Look,
    angles: Angles,
) -> Figure:
    capon, plain = maps["capon_db"], maps["delay_and_sum_db"]
    if elevations is not None:
        return _sky_maps(
            azimuths, elevations, {"Capon": capon, "Delay-and-sum": plain}, peaks, look
        )
    # Narrow peaks fall between the grid's points, so they join it.
    marks = [(azimuth, power, note) for azimuth, _, power, note in peaks]
    finer, capon = (
        np.append(azimuths, [p[0] for p in marks]),
        np.append(capon, [p[1] for p in marks]),
    )
    curves = {
        "Capon": (np.sort(finer), capon[finer.argsort()]),
        "Delay-and-sum": (azimuths, plain[0]),
    }
    return _line_figure(curves, marks, look, angles, _POWER_LABEL)


@style.styled
def directions(
    azimuths: np.ndarray,
    elevations: np.ndarray | None,
    maps: Maps,
    peaks: Peaks,
    look: Look,
    angles: Angles,
) -> Figure:
    """Against azimuth, at the best elevation for each."""
    curves = {"Evidence of a source": maps["evidence"].max(0)}
    return _best_elevation(
        azimuths, elevations, curves, peaks, look, angles, "Share of the strongest"
    )


@style.styled
def music(
    azimuths: np.ndarray,
    elevations: np.ndarray | None,
    maps: Maps,
    peaks: Peaks,
    look: Look,
    angles: Angles,
) -> Figure:
    """Against azimuth, at the best elevation for each."""
    own, capon = (maps[name].max(0) for name in ("music_db", "capon_db"))
    curves = {"MUSIC": own - own.min(), "Capon": capon - capon.min()}
    label = "Height above the lowest point (dB)"
    return _best_elevation(azimuths, elevations, curves, peaks, look, angles, label)


def _direction_axes(angles: Angles, label: str, limits: tuple[float, float]) -> Any:
    axes = style.new_figure(3.8).subplots()
    low, high = sorted(map(angles.shown, angles.azimuth_range))
    axes.set(xlabel=label, xlim=limits, ylabel=f"{angles.noun.capitalize()} (°)", ylim=(low, high))
    axes.set_yticks(np.linspace(low, high, 7))
    return axes


@style.styled
def emitters(
    arrivals: np.ndarray,
    found: list[tuple[float, float, float]],
    rate: float | None,
    angles: Angles,
) -> Figure:
    """`arrivals` are offsets, azimuths and levels; each of `found` an offset, width and azimuth."""
    unit, scale = _frequency_unit(rate / 2) if rate else ("share of the sample rate", 1.0)
    edge = (rate or 1) * scale / 2
    axes = _direction_axes(angles, f"Offset from the centre ({unit})", (-edge, edge))
    offsets, azimuths, levels = arrivals[:, arrivals[2].argsort()]
    dots = axes.scatter(
        offsets * scale, [*map(angles.shown, azimuths)], 7, levels, cmap="viridis_r"
    )
    axes.figure.colorbar(dots, label="Power in a bin (dB)")
    labels = [
        (f"{rank}: {angles.shown(azimuth):.1f}°", (offset * scale, angles.shown(azimuth)))
        for rank, (offset, _, azimuth) in enumerate(found, 1)
    ]
    _label_clear_of_each_other(axes, labels)
    return axes.figure


@style.styled
def tracks(
    snapshots: np.ndarray, azimuths: np.ndarray, total: int, rate: float | None, angles: Angles
) -> Figure:
    axes = _direction_axes(angles, "Time (s)" if rate else "Snapshots", (0, total / (rate or 1)))
    entries: dict[str, Any] = {}
    for k, track in enumerate(azimuths):
        marks = style.line_style(k) | {"linestyle": "none", "markersize": 2.5}
        shown = [*map(angles.shown, track)]
        (entries[f"Source {k + 1}"],) = axes.plot(snapshots / (rate or 1), shown, **marks)
    if entries:
        style.legend_below(axes.figure, dict(list(entries.items())[:12]), 6)
    return axes.figure


@style.styled
def spectrograms(powers: Maps, extent: tuple[float, float, float, float]) -> Figure:
    figure = style.new_figure(0.6 + 2.0 * len(powers))
    panels = figure.subplots(len(powers), 1, sharex=True, squeeze=False)[:, 0]
    top = next(iter(powers.values())).max() or 1
    start, stop, low_khz, high_khz = extent
    unit, scale = _frequency_unit(1000 * high_khz)
    extent = start, stop, 1000 * low_khz * scale, 1000 * high_khz * scale
    for axes, (title, power) in zip(panels, powers.items(), strict=True):
        level = np.nan_to_num(decibels_or_nan(power / top), nan=-_RANGE_DB)
        image = axes.imshow(
            level, "magma", aspect="auto", vmin=-_RANGE_DB, vmax=0, origin="lower", extent=extent
        )
        axes.set(title=title, ylabel=f"Frequency ({unit})")
        axes.grid(visible=False)
    panels[-1].set_xlabel("Time (s)")
    figure.colorbar(image, ax=panels, label="Level (dB, against the input's peak)")
    return figure


@style.styled
def output_power(
    ends: np.ndarray, own_db: np.ndarray, plain_db: np.ndarray, rate: np.ndarray, title: str
) -> Figure:
    figure = style.new_figure(4.2)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    edges, entries = np.append(0, ends), {}
    for name, power, colour in (
        (title, own_db, style.COLOURS[0]),
        ("Delay-and-sum, for comparison", plain_db, "#999999"),
    ):
        entries[name] = top.stairs(power, edges, baseline=None, color=colour, linewidth=1.2)
    bottom.stairs(100 * rate, edges, baseline=None, color=style.COLOURS[0], linewidth=1.2)
    top.set_ylabel("Output power (dB)")
    top.margins(y=0.1)
    bottom.set(xlabel="Snapshots", ylabel="Updates (%)", ylim=(-5, 105), xlim=(0, edges[-1]))
    style.legend_below(figure, entries)
    return figure
