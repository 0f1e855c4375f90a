"""One or more files as a single stream of snapshots."""

import cmath
import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchbeam.formats.captures import Piece, renumbered
from torchbeam.formats.facts import Facts, Point
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.table import Table
from torchbeam.settings.checks import within

_BLOCK_SAMPLES = 1 << 19  # of all channels: 4 MB, which the cache still holds
_LEAST_BLOCK_SNAPSHOTS = 1024  # or a large array's blocks would cost more to begin than to read
_HILBERT_REACH = 255  # taps on either side, so that only the outer 1% of the band is lost


def _hilbert(real: np.ndarray) -> np.ndarray:
    """The Hilbert transform of [channels, n + 2·reach], at its n inner samples."""
    lag = np.arange(-_HILBERT_REACH, _HILBERT_REACH + 1)
    taps = np.where(lag % 2, 2 / (np.pi * np.where(lag, lag, 1)), 0) * np.kaiser(len(lag), 9)
    size = 1 << (real.shape[1] - 1).bit_length()
    filtered = np.fft.irfft(np.fft.rfft(real.astype(float), size) * np.fft.rfft(taps, size), size)
    return filtered[:, 2 * _HILBERT_REACH : real.shape[1]]


def _overlaps(edges: list[int], start: int, stop: int) -> Iterator[tuple[int, int, int]]:
    """For parts laid end to end: which ones a stretch touches, and from where to where in each."""
    for k in range(bisect_right(edges, start) - 1, len(edges) - 1):
        if edges[k] >= stop:
            return
        yield k, max(start - edges[k], 0), min(stop, edges[k + 1]) - edges[k]


def _joined(blocks: list[np.ndarray], axis: int) -> np.ndarray:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis)


class Source(NamedTuple):
    path: Path  # as it was given; x for samples in memory
    format: str
    table: Table
    file: HeldFile | None = None


@dataclass(frozen=True)
class Group:
    """Some of the channels, from sources that follow each other in time."""

    sources: list[Source]

    @cached_property
    def edges(self) -> list[int]:
        return [0, *accumulate(source.table.snapshots for source in self.sources)]

    @cached_property
    def table(self) -> Table:
        """The first that is more than calibration, which may be at another sample rate."""
        tables = [source.table for source in self.sources]
        return next((table for table in tables if not table.facts.is_calibration), tables[0])

    def read(self, start: int, stop: int) -> np.ndarray:
        blocks = []
        for k, *span in _overlaps(self.edges, start, stop):
            with within(f"{self.sources[k].path}: "):
                blocks.append(self.sources[k].table.read(*span))
        return _joined(blocks, 1)


@dataclass(frozen=True)
class Recording:
    groups: list[Group]
    pieces: list[Piece]
    channels: list[int]  # the file's number of each channel in use, in the array's order
    options: ReadOptions

    @cached_property
    def _edges(self) -> list[int]:
        return [0, *accumulate(piece.stop - piece.start for piece in self.pieces)]

    @property
    def snapshots(self) -> int:
        return self._edges[-1]

    @property
    def sources(self) -> list[Source]:
        return [source for group in self.groups for source in group.sources]

    @property
    def table(self) -> Table:
        """The first, which stands for all in what they must share."""
        return self.groups[0].table

    @property
    def precision(self) -> np.dtype:
        return np.result_type(*{source.table.precision for source in self.sources})

    @cached_property
    def facts(self) -> Facts:
        rate = self.table.facts.sample_rate or self.options.sample_rate
        flagged = tuple({k for source in self.sources for k in source.table.facts.overdriven})
        return Facts(self.table.facts.datatype, rate, renumbered(self.pieces), None, flagged)

    @property
    def frequency_hz(self) -> float | None:
        return next((p.frequency_hz for p in self.pieces if (p.frequency_hz or 0) > 0), None)

    @property
    def positions_m(self) -> list[Point] | None:
        """Of the channels in use, if the files give them all."""
        for piece in self.pieces:
            if all(capture.positions_m for capture in piece.captures):
                points = [
                    point for capture in piece.captures for point in capture.positions_m or ()
                ]
                return [points[channel] for channel in self.channels]
        return None

    @property
    def block_length(self) -> int:
        """In snapshots. The channels that are not in use are read too."""
        stored = sum(group.table.channels for group in self.groups)
        return max(_LEAST_BLOCK_SNAPSHOTS, _BLOCK_SAMPLES // stored)

    def spans(self, stop: int | None = None) -> Iterator[tuple[int, int]]:
        """The start and the stop of each block."""
        stop = self.snapshots if stop is None else min(stop, self.snapshots)
        length = self.block_length
        return ((start, min(start + length, stop)) for start in range(0, stop, length))

    def _read_piece(self, piece: Piece, start: int, stop: int) -> np.ndarray:
        blocks = []
        for group, capture in zip(self.groups, piece.captures, strict=True):
            blocks.append(group.read(piece.start + start, piece.start + stop))
            if capture.phase_offset_deg:
                blocks[-1] *= cmath.exp(-1j * math.radians(capture.phase_offset_deg))
        return _joined(blocks, 0)

    def as_stored(self, start: int, stop: int) -> np.ndarray:
        """[channels, snapshots], before any filtering."""
        touched = _overlaps(self._edges, start, stop)
        block = _joined([self._read_piece(self.pieces[k], *span) for k, *span in touched], 1)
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

    def __str__(self) -> str:
        first, *others = self.sources
        source = f"{first.path.name} {first.table.stored}"
        if others:
            many = len({s.path for s in self.sources}) > 1
            source = f"{len(others) + 1} {'files' if many else f'variables of {first.path.name}'}"
            source += f" ({', '.join(s.path.name for s in self.sources)})" * (
                many and len(others) < 8
            )
        content = "a covariance" if first.table.is_covariance else f"{self.snapshots} snapshots"
        return f"{source} as {content} of {len(self.channels)} channels"

    def describe(self) -> dict[str, Any]:
        return {
            "files": [
                {"path": str(s.path), "format": s.format, **s.table.describe()}
                for s in self.sources
            ],
            "channels": self.channels,
            "analytic": self.options.analytic,
            "stretches": [[piece.start, piece.stop] for piece in self.pieces],
            "sample_rate": self.facts.sample_rate,
            "frequency_hz": self.frequency_hz,
        }
