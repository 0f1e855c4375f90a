"""Progress, tables and notices."""

import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import call
from pathlib import Path

from torchbeam.settings import notices
from torchbeam.settings.text import printable

_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))
_TIMED_SECONDS, _LONG_SECONDS = 3, 900
_warnings: list[str] = []


def warn(message: object) -> None:
    """Once in a job. One about the machine counts for each job, and is printed for the first."""
    if str(message) in _warnings:
        return
    _warnings.append(str(message))
    if not isinstance(message, notices.MachineWarning) or notices.is_news(str(message)):
        with suppress(OSError):  # A closed terminal must not stop the summary that holds it.
            print(printable(f"warning: {message}"), file=sys.stderr, flush=True)


def warnings_given() -> list[str]:
    return list(_warnings)


def forget_warnings() -> None:
    _warnings.clear()


@contextmanager
def progress_bar(title: str, total: int, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount done. Nothing is drawn into a pipe."""
    if not (shown and sys.stderr.isatty() and sys.stdout.isatty()):
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(title, total=total)
        yield lambda amount: progress.advance(task, amount)


def duration_text(seconds: float) -> str:
    unit, length = next(pair for pair in _UNITS if seconds >= 2 * pair[1] or pair[0] == "minutes")
    return f"{seconds / length:,.0f} {unit}"


def with_estimate(advance: Callable[[int], None], total: int, remedy: str) -> Callable[[int], None]:
    """Progress that says, after a few seconds, if the whole will take very long."""
    began, done = None, 0.0

    def estimating(amount: int) -> None:
        nonlocal began, done
        advance(amount)
        if began is None:  # The first amount includes the start-up.
            began = time.perf_counter()
            return
        done, spent = done + amount, time.perf_counter() - began
        if spent > _TIMED_SECONDS and (seconds := spent * total / done) > _LONG_SECONDS:
            warn(f"this will take about {duration_text(seconds)}; to shorten it, {remedy}")
            done = math.inf

    return estimating


def format_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], words: Collection[str] = ()
) -> str:
    """The columns that `words` names, or else the first, are flush left."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    pads = [str.ljust if name in (words or header[:1]) else str.rjust for name in header]
    return "\n".join("  ".join(map(call, pads, line, widths)).rstrip() for line in lines)


def shell_path(path: Path) -> str:
    """`path` as it can be pasted into a command."""
    shown = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    if os.name == "nt":
        return printable(subprocess.list2cmdline([shown]))
    if printable(shown) == shown:
        return shlex.quote(shown)
    escaped = shown.replace("\\", "\\\\").replace("'", "\\'")
    return f"$'{printable(escaped)}'"


def say_where(folder: Path) -> None:
    print(f"\nFiles: {shell_path(folder)}\nCharts: tensorboard --logdir {shell_path(folder)}")
