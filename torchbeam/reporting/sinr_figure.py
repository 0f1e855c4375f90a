"""SINR against snapshots."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchbeam.reporting import style
from torchbeam.simulation.results import Simulation

# Curves that end this far behind the best do not set the scale.
_PACK_DB = 10
_COMPRESSED_SHARE = 0.25


class Caption(NamedTuple):
    legend: str
    panel: str = ""  # the title of the axes that the curve goes in


def _set_scale(axes: Axes, run: Simulation, entries: dict) -> None:
    """Squeeze whatever lies far below the leading curves into a shaded strip at the bottom."""
    curves = np.array([c.sinr_db for c in run.beamformers.values()])
    top = max(run.optimum_sinr_db.max(), curves.max()) + 0.7
    settled = curves[:, np.array(run.snapshots) >= run.snapshots[-1] / 20]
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
        entries[f"Compressed scale below {knee} dB".replace("-", "−")] = strip
    axes.set_ylim(bottom, top)


def _draw(axes: Axes, run: Simulation, legends: Mapping[str, str]) -> dict:
    entries = {}
    for index, (label, legend) in enumerate(legends.items()):
        curves, look = run.beamformers[label], style.line_style(index)
        # Staggered markers, evenly spread along the axis although the points are not.
        wanted = (np.arange(8) + (index + 0.5) / len(legends)) / 8 * run.snapshots[-1]
        marked = sorted({int(np.abs(np.array(run.snapshots) - n).argmin()) for n in wanted})
        axes.fill_between(run.snapshots, *curves.band_db, color=look["color"], alpha=0.22, lw=0)
        text = f"{legend} ({round(100 * curves.update_rate[-1], 1):g}% updates"
        text += f", {curves.diverged_trials} trials diverged)" if curves.diverged_trials else ")"
        text = f"{text} [{label}]" if text in entries else text
        (entries[text],) = axes.plot(run.snapshots, curves.sinr_db, markevery=marked, **look)
    (entries["Optimum"],) = axes.plot(run.snapshots, run.optimum_sinr_db, "k--", linewidth=1)
    axes.set(xlabel="Snapshots", xlim=(0, run.snapshots[-1]))
    _set_scale(axes, run, entries)
    return entries


@style.styled
def sinr_figure(run: Simulation, captions: Mapping[str, Caption]) -> Figure:
    panels: dict[str, dict[str, str]] = {}
    for label, caption in captions.items():
        panels.setdefault(caption.panel, {})[label] = caption.legend
    columns = 2 if len(panels) == 1 else 1
    rows = math.ceil((max(map(len, panels.values())) + 2) / columns)
    figure = style.new_figure(3.8 + 0.16 * rows, max(style.WIDTH, 4.2 * len(panels)))
    parts = figure.subfigures(1, len(panels), squeeze=False)[0]
    for part, (title, legends) in zip(parts, panels.items(), strict=True):
        axes = part.subplots()
        style.legend_below(part, _draw(axes, run, legends), columns)
        axes.set(title=title, ylabel=style.SINR_LABEL)
    scenario, trials = run.scenario, run.optimum.count
    averaged = f"mean of {trials} trials with 95% bands" if trials > 1 else "one trial"
    figure.suptitle(
        f"{scenario.sensors} sensors, {scenario.sources} sources, SNR {scenario.snr_db:g} dB; "
        f"{averaged}",
        size=8.5,
    )
    return figure
