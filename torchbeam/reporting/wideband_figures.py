"""The directions in a wideband recording, and its sound before and after."""

import numpy as np
from matplotlib.figure import Figure

from torchbeam.angles import Angles
from torchbeam.recordings.wideband.directions import Votes
from torchbeam.recordings.wideband.excerpt import Excerpt
from torchbeam.reporting import style
from torchbeam.reporting.recording_figures import line_figure, power_db

_RANGE_DB = 70


@style.styled
def directions_figure(votes: Votes, look_deg: float | None, angles: Angles) -> Figure:
    """Against azimuth, at the best elevation for each."""
    has_elevation = votes.elevations_deg is not None
    peaks = [(a, height, f"elevation {e:.0f}°" * has_elevation) for a, e, height in votes.peaks]
    curves = {"Evidence of a source": (votes.azimuths_deg, votes.density.max(0))}
    return line_figure(curves, peaks, look_deg, angles, "Share of the strongest")


@style.styled
def spectrogram_figure(excerpts: dict[str, Excerpt], seconds: float) -> Figure:
    figure = style.new_figure(0.6 + 2.0 * len(excerpts))
    panels = figure.subplots(len(excerpts), 1, sharex=True, squeeze=False)[:, 0]
    levels = [power_db(excerpt.spectrogram.numpy()) for excerpt in excerpts.values()]
    top = np.nanmax(levels[0])
    for axes, (title, excerpt), level in zip(panels, excerpts.items(), levels, strict=True):
        kilohertz = excerpt.frequencies.numpy() / 1000
        image = axes.imshow(
            np.nan_to_num(level[kilohertz.argsort()] - top, nan=-_RANGE_DB),
            origin="lower",
            aspect="auto",
            extent=(0, seconds, kilohertz.min(), kilohertz.max()),
            vmin=-_RANGE_DB,
            vmax=0,
            cmap="magma",
        )
        axes.set(title=title, ylabel="Frequency (kHz)")
        axes.grid(visible=False)
    panels[-1].set_xlabel("Time (s)")
    figure.colorbar(image, ax=panels, label="Level (dB, against the input's peak)")
    return figure
