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
FAR_BETTER_DB = 1.5
_COHERENT_DB = -3.0
_CHANCE_SIGMAS = 5.0
_LEAST_EIGENVALUE = 1e-4  # so that one repeated channel does not decide
_USUAL_HEADER_BYTES = (0, *(1 << power for power in range(3, 14)))


def raw_file_of(recording: Recording) -> HeldFile | None:
    """If it is one of several channels that states nothing of itself."""
    _, kind, table, file = recording.sources[0]
    if kind != "raw" or not file or table.is_covariance or table.channels < 2:
        return None
    return None if kraken.is_kraken(file) else file


def _opening(file: HeldFile, channels: int, options: ReadOptions) -> np.ndarray:
    stored = open_raw(file, options, channels)
    *time_axes, sensor_axis = range(len(stored.shape))
    table = Table(stored, sensor_axis, tuple(time_axes))
    return table.read(0, min(table.snapshots, _SNAPSHOTS)).astype(complex)


@np.errstate(all="ignore")
def _is_interleaved(file: HeldFile, channels: int, options: ReadOptions) -> bool:
    """Whether the steps from one sample to the next differ by their place in a snapshot.

    Along one channel they cannot. So this holds however the scene repeats itself, and however
    slowly it changes, both of which make a wrong reading look coherent.
    """
    stream = _opening(file, channels, options).T.ravel()
    stream = stream - stream.mean()
    turn = np.vdot(stream[:-1], stream[1:]) / np.vdot(stream, stream)
    surprises = (stream[1:] - turn * stream[:-1]) * stream[:-1].conj()
    by_place = surprises[channels - 1 :].reshape(-1, channels)
    chance = np.sqrt((np.abs(surprises) ** 2).mean() / len(by_place))
    return bool(np.abs(by_place.mean(0)).max() > _CHANCE_SIGMAS * chance)


@np.errstate(all="ignore")
def incoherence_db(file: HeldFile, channels: int, options: ReadOptions) -> float:
    """The mean log eigenvalue of the channels' correlation: 0 if they share nothing."""
    x = _opening(file, channels, options)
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
    if not (file := raw_file_of(recording)):
        return None
    options = recording.options
    channels = recording.table.channels
    is_read_interleaved = options.layout != "sensors_first" and not options.frame
    as_given_db = incoherence_db(file, channels, options)
    # Channels from distant parts of a file are coherent by no accident. But another header may
    # make two tones alike, and symbols of m samples look interleaved.
    if not is_read_interleaved and as_given_db < _COHERENT_DB:
        return None
    is_confirmed = is_read_interleaved and _is_interleaved(file, channels, options)
    best = None
    to_beat_db = as_given_db - FAR_BETTER_DB
    for layout in _layouts(options):
        tried = replace(options, lanes=None, **layout)
        with suppress(ValueError):  # The file's size does not fit it.
            score_db = incoherence_db(file, channels, tried)
            if tried.layout == "sensors_first":
                is_possible = not is_confirmed
            else:
                is_possible = is_read_interleaved or _is_interleaved(file, channels, tried)
            if is_possible and score_db < to_beat_db:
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
