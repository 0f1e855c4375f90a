"""One or more files as a single stream of snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam import checks
from torchbeam.formats.layout import Table, Wanted, find_table
from torchbeam.formats.opening import open_file
from torchbeam.formats.options import ReadOptions

_HILBERT_REACH = 255


def _hilbert(real: np.ndarray) -> np.ndarray:
    """The Hilbert transform of [channels, n + 2·reach], at its n inner samples."""
    lag = np.arange(-_HILBERT_REACH, _HILBERT_REACH + 1)
    taps = np.where(lag % 2, 2 / (np.pi * np.where(lag, lag, 1)), 0) * np.kaiser(len(lag), 9)
    size = 1 << (real.shape[1] - 1).bit_length()
    filtered = np.fft.irfft(np.fft.rfft(real.astype(float), size) * np.fft.rfft(taps, size), size)
    return filtered[:, 2 * _HILBERT_REACH : real.shape[1]]


@dataclass(frozen=True)
class Recording:
    paths: list[Path]
    formats: list[str]
    tables: list[Table]
    channels: list[int]  # the file's number of each channel in use, in the array's order
    options: ReadOptions

    @property
    def snapshots(self) -> int:
        return self.tables[0].snapshots

    @property
    def precision(self) -> np.dtype:
        return np.result_type(*(table.precision for table in self.tables))

    def as_stored(self, start: int, stop: int) -> np.ndarray:
        """[channels, snapshots], before any filtering."""
        blocks = []
        for path, table in zip(self.paths, self.tables, strict=True):
            with checks.within(f"{path}: "):
                blocks.append(table.read(start, stop))
        block = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        return block if self.channels == list(range(len(block))) else block[self.channels]

    def read(self, start: int, stop: int) -> np.ndarray:
        """[channels, snapshots] of complex baseband."""
        if not self.options.analytic:
            return self.as_stored(start, stop)
        first, last = max(0, start - _HILBERT_REACH), min(self.snapshots, stop + _HILBERT_REACH)
        wide = self.as_stored(first, last)
        margins = (_HILBERT_REACH - (start - first), _HILBERT_REACH - (last - stop))
        # A bad sample stays bad, without spreading to its neighbours.
        real = np.pad(np.where(np.isfinite(wide.real), wide.real, 0), ((0, 0), margins))
        block = wide[:, start - first : stop - first].copy()
        block.imag = _hilbert(real)
        return block

    def describe(self) -> dict[str, Any]:
        files = zip(self.paths, self.formats, self.tables, strict=True)
        return {
            "files": [
                {"path": str(p), "format": kind, **table.describe()} for p, kind, table in files
            ],
            "channels": self.channels,
            "analytic": self.options.analytic,
        }


def open_recording(
    paths: Sequence[Path], sensors: int, channels: Sequence[int] | None, options: ReadOptions
) -> Recording:
    """One file with every channel, or one file for each channel."""
    wanted = Wanted(options.channels or sensors)
    if len(paths) > 1:
        wanted = Wanted(1)
    elif channels is not None and not options.channels:
        wanted = Wanted(max(channels) + 1, exactly=False)
    formats, tables = [], []
    for path in paths:
        with checks.within(f"{path}: "):
            kind, arrays = open_file(path, options, wanted.channels if wanted.exactly else None)
            formats.append(kind)
            tables.append(find_table(arrays, wanted, options))
    lengths = [table.snapshots for table in tables]
    if len(set(lengths)) > 1:
        short, long = (paths[lengths.index(pick(lengths))] for pick in (min, max))
        raise ValueError(
            f"the channel files differ in length: {short} has {min(lengths)} samples and {long} "
            f"has {max(lengths)}; cut them to the same span"
        )
    available = sum(table.channels for table in tables)
    if channels is None and available != sensors:
        raise ValueError(
            f"the input has {available} channels, but the array has {sensors} sensors; check "
            "array.sensors, or pick some with channels=[...]"
        )
    if channels is not None and max(channels) >= available:
        raise ValueError(f"channels must be from 0 to {available - 1}; got {list(channels)}")
    return Recording(list(paths), formats, tables, list(channels or range(sensors)), options)
