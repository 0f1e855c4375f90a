"""Progress, tables and notices."""

import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_warnings: list[str] = []


def warn(message: object) -> None:
    """Once in a job."""
    if str(message) not in _warnings:
        _warnings.append(str(message))
        print(f"warning: {message}", file=sys.stderr, flush=True)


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


def format_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def shell_path(path: Path) -> str:
    """`path` as it can be pasted into a command."""
    shown = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    return subprocess.list2cmdline([shown]) if os.name == "nt" else shlex.quote(shown)


def say_where(folder: Path) -> None:
    print(f"\nFiles: {shell_path(folder)}\nCharts: tensorboard --logdir {shell_path(folder)}")
