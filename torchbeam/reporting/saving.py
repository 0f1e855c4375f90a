"""Saving a command's figures on two cores. matplotlib holds the GIL, so threads would not help."""

import os
import signal
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from torchbeam.engine import threads
from torchbeam.reporting import style


def _save(figures: Mapping[Path, Figure]) -> None:
    for stem, figure in figures.items():
        style.save(figure, stem)


def _start_saving(figures: Mapping[Path, Figure]) -> int | None:
    """In a child, which says nothing: whatever it would say, the parent will meet in its turn."""
    if sys.platform != "linux" or threads.count() < 2 or not figures:
        return None
    try:
        with warnings.catch_warnings():
            # Python warns of our threads. They are asleep, and the child needs none of them.
            warnings.simplefilter("ignore", DeprecationWarning)
            child = os.fork()
    except OSError:
        return None
    if child:
        return child
    try:
        with warnings.catch_warnings(record=True) as raised:
            _save(figures)
        os._exit(len(raised) > 0)
    finally:
        os._exit(1)


def save_side_by_side(ours: Mapping[Path, Figure], others: Mapping[Path, Figure]) -> None:
    child = _start_saving(others)
    try:
        _save(ours)
        failed = child is None or os.waitpid(child, 0)[1] != 0
    except ChildProcessError:  # A parent that ignores SIGCHLD is not told how it ended.
        failed = True
    except BaseException:
        if child is not None:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
        raise
    if failed:
        _save(others)
