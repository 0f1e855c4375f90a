"""A raw file does not state its layout, and a wrong one gives a confident wrong direction."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from torchbeam.formats import kraken
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.raw_files import open_raw
from torchbeam.formats.recording import Recording, Source
from torchbeam.formats.table import Table
from torchbeam.settings import notices

_SNAPSHOTS = 2048
_FAR_BETTER_DB = 1.5


@np.errstate(all="ignore")
def _incoherence_db(source: Source, options: ReadOptions) -> float:
    """The mean log eigenvalue of the channels' correlation: 0 if they share nothing."""
    assert source.file
    stored = open_raw(source.file, options, source.table.channels)
    *times, sensors = range(len(stored.shape))
    table = Table(stored, sensors, tuple(times))
    x = table.read(0, min(table.snapshots, _SNAPSHOTS)).astype(complex)
    correlation = np.corrcoef(x)
    if x.shape[1] < 16 * len(x) or not np.isfinite(correlation).all():
        return np.nan
    return float(np.mean(10 * np.log10(np.maximum(np.linalg.eigvalsh(correlation), 1e-4))))


def doubt_layout(recording: Recording) -> None:
    """Warn if the channels would have far more in common under other keys."""
    source, options = recording.sources[0], recording.options
    table = source.table
    if (
        source.format != "raw"
        or table.is_covariance
        or table.channels < 2
        or not source.file
        or kraken.is_kraken(source.file)
    ):
        return
    headers = (
        [options.header_bytes]
        if options.header_bytes or options.frame
        else [0, *(1 << k for k in range(3, 14))]
    )
    others: list[dict[str, Any]] = [
        {"layout": "snapshots_first", "iq": iq} for iq in ("auto", "lanes")
    ]
    others += [{"layout": "sensors_first", "iq": "auto", "header_bytes": size} for size in headers]
    best, limit = None, _incoherence_db(source, options) - _FAR_BETTER_DB
    for keys in others:
        with suppress(ValueError):
            if (score := _incoherence_db(source, replace(options, lanes=None, **keys))) < limit:
                best, limit = keys, score
    if best:
        advice = " ".join(
            f"read.{key}={v}" for key, v in best.items() if v != getattr(options, key)
        )
        notices.warn(
            f"the peaks are probably false: the channels have far more in common with {advice}; "
            "check how the file is laid out"
        )
