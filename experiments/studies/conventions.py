"""Draw docs/figures/conventions.png: the angles and the sign of the steering vector."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import torchbeam as tb

BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"


def _angle(axes: Axes, degrees: float, name: str, axis_names: tuple[str, str]) -> np.ndarray:
    """Two axes, and the direction u at `degrees` from the first."""
    u = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    for tip, text, colour in (
        ((1.9, 0), axis_names[0], "k"),
        ((0, 2), axis_names[1], "k"),
        (2.1 * u, "u, to the source", RED),
    ):
        axes.annotate(
            "",
            (tip[0], tip[1]),
            (0, 0),
            arrowprops={"arrowstyle": "-|>", "color": colour, "shrinkA": 0},
        )
        axes.text(tip[0] + 0.05, tip[1] + 0.05, text, color=colour)
    arc = np.radians(np.linspace(0, degrees))
    axes.plot(0.6 * np.cos(arc), 0.6 * np.sin(arc), color=RED)
    axes.text(0.7, 0.17, name, color=RED)
    axes.set_aspect("equal")
    axes.axis("off")
    return u


def main() -> None:
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    above, side = figure.subplots(1, 2, width_ratios=(5, 3.4))
    u = _angle(above, 60, "azimuth", ("+x (0°)", "+y (90°, broadside)"))
    for n, (x, y, _) in enumerate(tb.Array.ula(4).positions.tolist()):
        above.plot(x, y, "o", color=BLUE, zorder=3)
        above.text(x, y - 0.25, str(n), color=BLUE, ha="center")
    above.text(-0.75, -0.52, "sensor n at x = −n·spacing", color=BLUE, ha="center")
    above.plot(*(1.3 * u + np.outer([-1.3, 0.3], [u[1], -u[0]])).T, "--", color=GREY, linewidth=1)
    above.text(-0.55, 1.75, "wavefront", color=GREY, ha="right")
    above.set(title="From above", xlim=(-1.9, 3.1), ylim=(-0.6, 2.4))
    _angle(side, 35, "elevation", ("x-y plane", "+z (90°)"))
    side.set(title="From the side", xlim=(-0.3, 3.1), ylim=(-0.6, 2.4))
    figure.supxlabel(
        "The sensor at p gets exp(+j2π p·u): one nearer the source leads in phase.",
        size=10,
    )
    figure.savefig(
        Path(__file__).parents[2] / "docs" / "figures" / "conventions.png",
        dpi=140,
        bbox_inches="tight",
    )


if __name__ == "__main__":
    main()
