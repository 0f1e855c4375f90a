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
_CEILING_DB = 60  # Weights that have run away set no scale.


class Cut:
    """The azimuths of a pattern, at one elevation. `marks` are two sets of them."""

    def __init__(
        self,
        array: Array,
        angles: Angles,
        marks: Mapping[str, Sequence[float]],
        elevation_deg: float = 0.0,
    ) -> None:
        low, high = angles.azimuth_range
        folded = {name: [angles.folded(a) for a in values] for name, values in marks.items()}
        # Nulls are narrow, so the marked directions join the grid.
        azimuths = np.unique(np.concatenate([np.linspace(low, high, 1441), *folded.values()]))
        self._steering = array.steering(azimuths, elevation_deg)
        self.shown = np.array([angles.shown(azimuth) for azimuth in azimuths])
        self._marks = {name: [angles.shown(a) for a in values] for name, values in folded.items()}
        at = f" at elevation {elevation_deg:.4g}°" if elevation_deg else ""
        self.label = f"{angles.noun.capitalize()} (°){at}"

    def gain_db(self, w: np.ndarray) -> np.ndarray:
        return decibels(np.abs(beampattern(w.astype(complex), self._steering)) ** 2)

    def frame(self, axes: Any, gains: Sequence[np.ndarray]) -> dict[str, Any]:
        """Sets the limits for these gains, and marks the sources. Gives the marks' legend."""
        top = np.nanmax(np.minimum(np.concatenate(gains), _CEILING_DB)) + 12
        entries = {}
        for (name, values), colour in zip(self._marks.items(), ("#009E73", "#D55E00"), strict=True):
            if values:
                axes.vlines(values, _FLOOR_DB, top, color=colour, lw=0.4, alpha=0.6)
                (entries[name],) = axes.plot(values, [top - 4] * len(values), "v", color=colour)
        low, high = sorted(self.shown[[0, -1]])
        axes.set(xlim=(low, high), ylim=(_FLOOR_DB, top), xticks=np.linspace(low, high, 7))
        axes.yaxis.set_major_locator(MultipleLocator(20))
        axes.grid(axis="x", visible=False)
        return entries


def _titled(title: str, w: np.ndarray) -> str:
    return printable(title if np.isfinite(w).all() else f"{title}: diverged")


@style.styled
def panels_figure(
    cut: Cut, weights: Mapping[str, np.ndarray], reference: tuple[str, np.ndarray]
) -> Figure:
    """One panel for each of `weights`, over the `reference`."""
    rows, columns = style.grid_for(len(weights))
    figure = style.new_figure(max(3.2, 0.6 + 1.55 * rows))
    entries: dict[str, Any] = {}
    backdrop = cut.gain_db(reference[1])
    for index, (title, w) in enumerate(weights.items()):
        axes, gains = figure.add_subplot(rows, columns, index + 1), cut.gain_db(w)
        (entries["Final weights"],) = axes.plot(
            cut.shown, gains, color=style.COLOURS[0], lw=0.8, zorder=3
        )
        (entries[reference[0]],) = axes.plot(cut.shown, backdrop, color="#aaaaaa", lw=0.8)
        entries |= cut.frame(axes, [backdrop, gains])
        # Titles and empty labels get fixed places: to find one, matplotlib measures every tick.
        axes.set_title(_titled(title, w), size=8, y=1, parse_math=style.options().math)
        if index % columns == 0:
            axes.set_ylabel("Gain (dB)")
        else:
            axes.yaxis.set_label_coords(0, 0.5)
        if index + columns >= len(weights):
            axes.set_xlabel(cut.label)
        else:
            axes.xaxis.set_label_coords(0.5, 0)
    style.legend_below(figure, entries, len(entries))
    return figure


@style.styled
def overlay_figure(
    cut: Cut, weights: Mapping[str, np.ndarray], reference: tuple[str, np.ndarray]
) -> Figure:
    """All on the same axes, in the colours of their curves."""
    figure = style.new_figure(3.4 + 0.08 * len(weights) * (1 + style.options().is_narrow))
    axes = figure.subplots()
    entries = {}
    gains = [cut.gain_db(w) for w in (*weights.values(), reference[1])]
    for index, (title, w) in enumerate(weights.items()):
        # Staggered markers tell them apart in grey print.
        spacing = len(cut.shown) // 9
        marked = slice(index * spacing // len(weights), None, spacing)
        look: dict[str, Any] = {**style.line_style(index), "markevery": marked, "linewidth": 0.9}
        (entries[_titled(title, w)],) = axes.plot(cut.shown, gains[index], **look)
    (entries[reference[0]],) = axes.plot(cut.shown, gains[-1], "k--", linewidth=0.8)
    entries |= cut.frame(axes, gains)
    axes.set(xlabel=cut.label, ylabel="Gain (dB)")
    style.legend_below(figure, entries)
    return figure


def pattern_figure(
    array: Array,
    angles: Angles,
    weights: Mapping[str, np.ndarray],
    reference: tuple[str, np.ndarray],
    marks: Mapping[str, Sequence[float]],
    elevation_deg: float = 0.0,
) -> Figure:
    """A recording's. Pickled results hold these arguments, so they stay as they are."""
    return panels_figure(Cut(array, angles, marks, elevation_deg), weights, reference)
