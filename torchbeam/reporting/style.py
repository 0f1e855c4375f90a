"""The look that all figures share."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from torchbeam.settings.figure_options import FigureOptions
from torchbeam.settings.text import printable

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
_NARROW = {"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 6.8, "lines.linewidth": 1.0}
_NO_LAYOUT: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"dpi": 200, "pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
Images = dict[str, bytes]  # by file name
_P = ParamSpec("_P")
_T = TypeVar("_T")


_options: ContextVar[FigureOptions | None] = ContextVar("figure options", default=None)
_maker: ContextVar[Callable[..., Figure]] = ContextVar("figure maker", default=Figure)


def options() -> FigureOptions:
    return _options.get() or FigureOptions()


@contextmanager
def using(chosen: FigureOptions) -> Iterator[None]:
    token = _options.set(chosen)
    try:
        yield
    finally:
        _options.reset(token)


def styled(draw: Callable[_P, _T]) -> Callable[_P, _T]:
    @wraps(draw)
    def in_style(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        narrow = _NARROW if options().is_narrow else {}
        with matplotlib.rc_context(_SETTINGS | narrow):
            return draw(*args, **kwargs)

    return in_style


def require_typesettable(captions: Iterable[Iterable[str]], chosen: FigureOptions) -> None:
    for text in {text for caption in captions for text in caption} if chosen.math else ():
        try:
            MathTextParser("path").parse(printable(text))
        except ValueError:
            raise ValueError(
                f"the legend {text!r} cannot be typeset; correct it, or set figure.math=false"
            ) from None


def new_figure(height: float, panels: int = 1) -> Figure:
    """For so many panels that `height` suits two columns. One column stacks them."""
    chosen = options()
    if chosen.is_narrow:
        height = 0.9 * height * (1 + 0.7 * (panels - 1))
    return _maker.get()(figsize=(chosen.inches, chosen.height or height), layout="constrained")


@contextmanager
def in_pyplot() -> Iterator[None]:
    """New figures are pyplot's, so that a notebook or `show` displays them."""
    from matplotlib import pyplot

    token = _maker.set(pyplot.figure)
    try:
        yield
    finally:
        _maker.reset(token)


def grid_for(panels: int) -> tuple[int, int]:
    """Rows and columns."""
    columns = 1 if options().is_narrow else min(panels, 2)
    return -(-panels // columns), columns


def set_limits(axes: Any, x: bool = True) -> None:
    """The user's, on a plot of SINR."""
    if options().xlim and x:
        axes.set_xlim(options().xlim)
    if options().ylim:
        axes.set_ylim(options().ylim)


def fit_scale_to(axes: Any, sound: Sequence[float] | np.ndarray) -> None:
    """Let only these values set the vertical scale. What has diverged then runs off it."""
    finite = np.asarray(sound, float)[np.isfinite(sound)]
    if finite.size:
        margin = 0.08 * (np.ptp(finite) or 1)
        axes.set_ylim(finite.min() - margin, finite.max() + margin)


def add_title(figure: Figure, text: str) -> None:
    if options().title and text:
        lines = text.replace("; ", "\n") if options().is_narrow else text
        figure.suptitle(printable(lines), size=8.5, parse_math=False)


def line_style(index: int) -> dict[str, Any]:
    """Markers tell the curves apart in grey print too."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": ("-", "-.", ":")[index // len(COLOURS) % 3],
    }


def legend_of(owner: Any, entries: Mapping[str, Artist], **options: Any) -> Any:
    """matplotlib would leave out a label that starts with _, so the texts are set afterwards."""
    legend = owner.legend(entries.values(), ["?"] * len(entries), **options)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set_text(printable(label))
    return legend


def legend_on(axes: Any, entries: Mapping[str, Artist]) -> None:
    """On the user's own axes, whose other curves keep their entries."""
    handles, labels = axes.get_legend_handles_labels()
    theirs = {k: handle for k, handle in zip(labels, handles, strict=True) if k not in entries}
    for text in legend_of(axes, theirs | dict(entries)).get_texts():
        text.set_parse_math(False)


def axes_or_current(axes: Any) -> Any:
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.gca()


def legend_below(figure: Any, entries: Mapping[str, Artist], columns: int = 2) -> None:
    if options().is_narrow:
        columns = 2 if max(map(len, entries)) < 24 else 1
    legend = legend_of(figure, entries, loc="outside lower center", ncols=columns)
    for text in legend.get_texts():
        text.set_parse_math(options().math)


@styled
def rendered(figure: Figure) -> dict[str, bytes]:
    """The figure's file in each of the formats."""
    contents, layout = {}, figure.get_layout_engine()
    # Laid out here, once: with a layout engine in place, `savefig` draws everything twice.
    if layout and options().formats:
        figure.set_dpi(_SAVING["png"]["dpi"])
        layout.execute(figure)
    with matplotlib.rc_context(_NO_LAYOUT):
        figure.set_layout_engine(None)
        for kind in options().formats:
            figure.savefig(file := io.BytesIO(), format=kind, **_SAVING[kind])
            contents[kind] = file.getvalue()
    return contents


def images_of(figures: Iterable[tuple[str, Figure]]) -> Images:
    return {
        f"{stem}.{kind}": content
        for stem, figure in figures
        for kind, content in rendered(figure).items()
    }


def write_images(folder: Path, drawn: Iterable[Images]) -> None:
    for images in drawn:
        for name, content in images.items():
            (folder / name).write_bytes(content)


def save(figure: Figure, stem: Path) -> None:
    """Write `stem` in each of the formats."""
    write_images(stem.parent, [images_of([(stem.name, figure)])])
