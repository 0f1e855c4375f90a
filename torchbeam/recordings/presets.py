"""Opening the recording of a microphone board, which may hold spare channels beside them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from torchbeam.formats.boards import Board
from torchbeam.formats.recording import Recording
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy, key

_LOOKED_AT = 4096  # snapshots on either side of the middle
_SILENT = 1e-3  # of the median channel's rms: far below any microphone's own noise


def _live_channels(recording: Recording) -> set[int]:
    middle = recording.snapshots // 2
    x = recording.read(max(middle - _LOOKED_AT, 0), min(middle + _LOOKED_AT, recording.snapshots))
    sizes = x.real.std(1)
    return set(np.flatnonzero(sizes > _SILENT * np.median(sizes)).tolist())


def _microphones(recording: Recording, board: Board) -> list[int]:
    """Some drivers start a board's frame at another slot, which moves the silent channels."""
    usual = recording.channels[board.first_microphone :][: board.microphones]
    if board.first_microphone:  # Its spare channels carry sound.
        return usual
    live = _live_channels(recording)
    for first in range(1, board.channels):
        moved = [(first + k) % board.channels for k in range(board.microphones)]
        if live == set(moved):
            by_hand = Remedy.to_set("channels", moved)
            notices.warn(
                "the board's silent channels are not where its preset has them, so the "
                f"microphones are taken to be {by_hand}",
                by_hand,
            )
            return moved
    return usual


def _attempt(
    open_with: Callable[[int | None], Recording], channels: int | None
) -> Recording | None:
    try:
        with notices.unsaid():
            return open_with(channels)
    except ValueError:
        return None


def _count_in(open_with: Callable[[int | None], Recording], board: Board) -> int | None:
    """How many channels the input has; None if it says so itself."""
    if board.channels == board.microphones:
        return None if _attempt(open_with, None) else board.channels
    if _attempt(open_with, None):
        return None
    with_spares = _attempt(open_with, board.channels)
    if not with_spares:
        return board.microphones
    is_ambiguous = with_spares.sources[0].format == "raw" and _attempt(open_with, board.microphones)
    # Read with the wrong count, a silent channel is spread over the others.
    if not is_ambiguous or len(_live_channels(with_spares)) < board.channels:
        return board.channels
    spares = Remedy.to_set("read.channels", board.channels)
    no_spares = Remedy.to_set("read.channels", board.microphones)
    notices.warn(
        "a raw file does not say whether it has the board's spare channels. None is silent, so "
        f"it is taken to have the microphones alone ({no_spares}); otherwise set {spares}",
        no_spares,
        spares,
    )
    return board.microphones


def open_board(open_with: Callable[[int | None], Recording], board: Board) -> Recording:
    """Just the microphones. `open_with` opens the input as one of so many channels."""
    recording = open_with(_count_in(open_with, board))
    if len(recording.channels) == board.microphones:
        return recording
    if len(recording.channels) != board.channels:
        raise ValueError(
            f"the input has {len(recording.channels)} channels, but this {key('array.preset')} "
            f"records {board.channels}; name its {board.microphones} microphones with "
            "channels=[...]"
        )
    return replace(recording, channels=_microphones(recording, board))
