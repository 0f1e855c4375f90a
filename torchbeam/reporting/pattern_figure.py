"""Beampatterns against azimuth."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.metrics import beampattern
from torchbeam.reporting import style
from torchbeam.settings.text import printable
from torchbeam.settings.units import decibels

_FLOOR_DB = -75


@style.styled
def pattern_figure(
    array: Array,
    angles: Angles,
    weights: Mapping[str, np.ndarray],
    reference: tuple[str, np.ndarray],
    marks: Mapping[str, Sequence[float]],
    elevation_deg: float = 0.0,
) -> Figure:
    """One panel for each of `weights`, over the `reference`. `marks` are two sets of azimuths."""
    low, high = angles.azimuth_range
    folded = {name: [angles.folded(a) for a in values] for name, values in marks.items()}
    # Nulls are narrow, so the marked directions join the grid.
    azimuths = np.unique(np.concatenate([np.linspace(low, high, 1441), *folded.values()]))
    steering = array.steering(azimuths, elevation_deg)
    azimuths = np.array([angles.shown(azimuth) for azimuth in azimuths])
    folded = {name: [angles.shown(a) for a in values] for name, values in folded.items()}
    low, high = sorted(azimuths[[0, -1]])

    def gain_db(w: np.ndarray) -> np.ndarray:
        return decibels(np.abs(beampattern(w.astype(complex), steering)) ** 2)

    rows, columns = style.grid_for(len(weights))
    figure = style.new_figure(max(3.2, 0.6 + 1.55 * rows))
    entries: dict[str, Any] = {}
    backdrop = gain_db(reference[1])
    for index, (title, w) in enumerate(weights.items()):
        axes, gains = figure.add_subplot(rows, columns, index + 1), gain_db(w)
        (entries["Final weights"],) = axes.plot(
            azimuths, gains, color=style.COLOURS[0], lw=0.8, zorder=3
        )
        (entries[reference[0]],) = axes.plot(azimuths, backdrop, color="#aaaaaa", lw=0.8)
        top = np.nanmax([*backdrop, *np.minimum(gains, 60)]) + 12
        for (name, values), colour in zip(folded.items(), ("#009E73", "#D55E00"), strict=True):
            if values:
                axes.vlines(values, _FLOOR_DB, top, color=colour, lw=0.4, alpha=0.6)
                (entries[name],) = axes.plot(values, [top - 4] * len(values), "v", color=colour)
        axes.set(xlim=(low, high), ylim=(_FLOOR_DB, top), xticks=np.linspace(low, high, 7))
        axes.yaxis.set_major_locator(MultipleLocator(20))
        # Titles and empty labels get fixed places: to find one, matplotlib measures every tick.
        axes.set_title(
            printable(title if np.isfinite(w).all() else f"{title}: diverged"),
            size=8,
            y=1,
            parse_math=style.options().math,
        )
        axes.grid(axis="x", visible=False)
        if index % columns == 0:
            axes.set_ylabel("Gain (dB)")
        else:
            axes.yaxis.set_label_coords(0, 0.5)
        if index + columns >= len(weights):
            cut = f" at elevation {elevation_deg:.4g}°" if elevation_deg else ""
            axes.set_xlabel(f"{angles.noun.capitalize()} (°){cut}")
        else:
            axes.xaxis.set_label_coords(0.5, 0)
    style.legend_below(figure, entries, len(entries))
    return figure
