"""A raw file does not state its layout, and a wrong one gives a confident wrong direction."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from torchbeam.formats import kraken
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.raw_files import open_raw
from torchbeam.formats.recording import Recording
from torchbeam.formats.table import Table
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy

_SNAPSHOTS = 2048
_LEAST_SNAPSHOTS_A_CHANNEL = 16  # with fewer, noise alone looks coherent
_FAR_BETTER_DB = 1.5
_LEAST_EIGENVALUE = 1e-4  # so that one repeated channel does not decide
_USUAL_HEADER_BYTES = (0, *(1 << power for power in range(3, 14)))


@np.errstate(all="ignore")
def _incoherence_db(file: HeldFile, channels: int, options: ReadOptions) -> float:
    """The mean log eigenvalue of the channels' correlation: 0 if they share nothing."""
    stored = open_raw(file, options, channels)
    *time_axes, sensor_axis = range(len(stored.shape))
    table = Table(stored, sensor_axis, tuple(time_axes))
    x = table.read(0, min(table.snapshots, _SNAPSHOTS)).astype(complex)
    correlation = np.corrcoef(x)
    if x.shape[1] < _LEAST_SNAPSHOTS_A_CHANNEL * len(x) or not np.isfinite(correlation).all():
        return np.nan
    eigenvalues = np.maximum(np.linalg.eigvalsh(correlation), _LEAST_EIGENVALUE)
    return float(np.mean(10 * np.log10(eigenvalues)))


def _layouts(options: ReadOptions) -> list[dict[str, Any]]:
    is_header_known = options.header_bytes or options.frame
    headers = [options.header_bytes] if is_header_known else _USUAL_HEADER_BYTES
    interleaved = [{"layout": "snapshots_first", "iq": iq} for iq in ("auto", "lanes")]
    planar = [{"layout": "sensors_first", "iq": "auto", "header_bytes": size} for size in headers]
    return [*interleaved, *planar]


def detect(recording: Recording) -> dict[str, Any] | None:
    """The options under which the channels would have far more in common."""
    _, kind, table, file = recording.sources[0]
    if (
        kind != "raw"
        or not file
        or table.is_covariance
        or table.channels < 2
        or kraken.is_kraken(file)
    ):
        return None
    options = recording.options
    best = None
    to_beat_db = _incoherence_db(file, table.channels, options) - _FAR_BETTER_DB
    for layout in _layouts(options):
        with suppress(ValueError):  # The file's size does not fit it.
            score_db = _incoherence_db(file, table.channels, replace(options, lanes=None, **layout))
            if score_db < to_beat_db:
                best = layout
                to_beat_db = score_db
    return best


def tell(layout: dict[str, Any] | None, options: ReadOptions) -> None:
    if not layout:
        return
    changes = {
        f"read.{name}": value for name, value in layout.items() if value != getattr(options, name)
    }
    remedy = Remedy(changes, ("read.lanes",) if options.lanes else ())
    notices.warn(
        f"the peaks are probably false: the channels have far more in common with {remedy}; check "
        "how the file is laid out",
        remedy,
    )
