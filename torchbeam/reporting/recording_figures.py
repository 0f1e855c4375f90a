"""The spectra of a recording, and its output over time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from torchbeam.angles import Angles
from torchbeam.recordings.narrowband.processing import Trace
from torchbeam.recordings.narrowband.scan import Scan
from torchbeam.reporting import style

_POWER_LABEL = "Power (dB, in the recording's units)"
_MARK = "#D55E00"


def line_figure(
    curves: dict[str, tuple[np.ndarray, np.ndarray]],
    peaks: list[tuple[float, float, str]],
    look: float | None,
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
    for azimuth, value, note in peaks:
        place = (angles.shown(azimuth), value)
        (entries["Peaks"],) = axes.plot(*place, "v", color=_MARK, zorder=4, clip_on=False)
        text = f"{place[0]:.1f}°".replace("-", "−") + (f" ({note})" if note else "")
        side = -1 if place[0] > low + 0.8 * (high - low) else 1  # Away from the edge.
        align = "left" if side > 0 else "right"
        axes.annotate(text, place, (5 * side, 4), textcoords="offset points", size=7.5, ha=align)
    if look is not None:
        entries["Look direction"] = axes.axvline(
            angles.shown(look), color="#009E73", ls="--", lw=0.9
        )
    axes.set(xlabel=f"{angles.noun.capitalize()} (°)", ylabel=label, xlim=(low, high))
    axes.set_xticks(np.linspace(low, high, 7))
    axes.margins(y=0.1)
    style.legend_below(figure, entries, len(entries))
    return figure


def _line_spectra(scan: Scan, look: tuple[float, float] | None, angles: Angles) -> Figure:
    # Narrow peaks fall between the grid's points, so they join it.
    azimuths = np.append(scan.azimuths_deg, [peak.azimuth_deg for peak in scan.peaks])
    capon, order = (
        np.append(scan.capon_db, [peak.power_db for peak in scan.peaks]),
        azimuths.argsort(),
    )
    curves = {
        "Capon": (azimuths[order], capon[order]),
        "Delay-and-sum": (scan.azimuths_deg, scan.delay_and_sum_db[0]),
    }
    peaks = [(peak.azimuth_deg, peak.power_db, peak.note) for peak in scan.peaks]
    return line_figure(curves, peaks, look[0] if look else None, angles, _POWER_LABEL)


def _sky_maps(scan: Scan, elevations: np.ndarray, look: tuple[float, float] | None) -> Figure:
    """Seen from above, with the zenith in the middle."""
    figure = style.new_figure(4.3)
    entries: dict[str, Any] = {}
    maps = {"Capon": scan.capon_db, "Delay-and-sum": scan.delay_and_sum_db}
    for index, (title, power) in enumerate(maps.items(), 1):
        axes: Any = figure.add_subplot(1, 2, index, projection="polar")
        mesh = axes.pcolormesh(
            np.radians(scan.azimuths_deg), 90 - elevations, power, rasterized=True
        )
        figure.colorbar(
            mesh, location="bottom", label=_POWER_LABEL, shrink=0.85, ticks=MaxNLocator(5)
        )
        for rank, peak in enumerate(scan.peaks, 1):
            place = (np.radians(peak.azimuth_deg), 90 - peak.elevation_deg)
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
            [f"{ring:g}°".replace("-", "−") for ring in rings],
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
def spectrum_figure(scan: Scan, look: tuple[float, float] | None, angles: Angles) -> Figure:
    if scan.elevations_deg is None:
        return _line_spectra(scan, look, angles)
    return _sky_maps(scan, scan.elevations_deg, look)


def power_db(power: np.ndarray) -> np.ndarray:
    """Silence leaves a gap. The units are the recording's, so no floor would suit."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


@style.styled
def trace_figure(trace: Trace, title: str) -> Figure:
    figure = style.new_figure(4.2)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    edges, entries = np.append(0, trace.ends), {}
    for name, power, colour in (
        (title, trace.power, style.COLOURS[0]),
        ("Delay-and-sum, for comparison", trace.delay_and_sum_power, "#999999"),
    ):
        entries[name] = top.stairs(
            power_db(power), edges, baseline=None, color=colour, linewidth=1.2
        )
    bottom.stairs(
        100 * trace.update_rate, edges, baseline=None, color=style.COLOURS[0], linewidth=1.2
    )
    top.set_ylabel("Output power (dB)")
    top.margins(y=0.1)
    bottom.set(xlabel="Snapshots", ylabel="Updates (%)", ylim=(-5, 105), xlim=(0, edges[-1]))
    style.legend_below(figure, entries)
    return figure
