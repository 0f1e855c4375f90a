"""The look that all figures share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
from matplotlib.artist import Artist
from matplotlib.figure import Figure

WIDTH = 7.16  # inches: two columns of an IEEE page
SINR_LABEL = "Output SINR (dB)"
# Paul Tol's and Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = (
    *("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#CC79A7", "#D55E00", "#332288"),
    *("#999933", "#882255", "#44AA99", "#777777"),
)
_MARKERS = "osD^vPX*<>hp"
_SETTINGS: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e3e3e3",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.8,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # a user's "$" stays a dollar sign
    "text.usetex": False,
}
_P = ParamSpec("_P")
_T = TypeVar("_T")


def styled(draw: Callable[_P, _T]) -> Callable[_P, _T]:
    @wraps(draw)
    def in_style(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return in_style


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def line_style(index: int) -> dict[str, Any]:
    """Markers tell the curves apart in grey print too."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": ("-", "-.", ":")[index // len(COLOURS) % 3],
    }


def legend_below(figure: Any, entries: dict[str, Artist], columns: int = 2) -> None:
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


@styled
def save(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf."""
    figure.savefig(f"{stem}.png", dpi=200, pil_kwargs={"compress_level": 3})
    figure.set_layout_engine("none")  # It is laid out now, and doing so again is slow.
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
