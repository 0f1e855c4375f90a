"""Warnings: raising each at the caller's line, and gathering those that bear on a result."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from torchbeam.settings.messages import InputWarning, Remedy

_gathering: ContextVar[tuple[list[str], ...]] = ContextVar("gathering", default=())
_subject: ContextVar[str] = ContextVar("subject", default="")
_is_quiet: ContextVar[bool] = ContextVar("is quiet", default=False)
is_command: ContextVar[bool] = ContextVar("is command", default=False)
_memory: ContextVar[dict[str, Any] | None] = ContextVar("memory", default=None)
_T = TypeVar("_T")


class MachineWarning(UserWarning):
    """About what does the work. The result is as good as without it."""


class DeviceError(ValueError):
    """The fault is the device's, and not that of the setting that was at work on it."""


@contextmanager
def one_call() -> Iterator[None]:
    """Around a public call or a command. Those within it share its memory."""
    token = _memory.set({} if _memory.get() is None else _memory.get())
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(key: str, make: Callable[[], _T]) -> _T:
    """What `make` gave the first time that this call asked."""
    if (memory := _memory.get()) is None:
        return make()
    if key not in memory:
        memory[key] = make()
    return memory[key]


def is_news(message: str) -> bool:
    """True only the first time in a call."""
    said: set[str] = remembered("said", set)
    is_new = message not in said
    said.add(message)
    return is_new


def warn_of_machine(message: str) -> None:
    """Once in a call. A command hears of it in each job, for that job's summary."""
    if is_command.get() or is_news(message):
        warn_as_written(message, MachineWarning)


def note(messages: list[str]) -> None:
    """Count these among the warnings of the results under way, without saying them again."""
    for said in _gathering.get():
        said.extend(message for message in messages if message not in said)


def warn(message: str, *remedies: Remedy) -> None:
    if not _is_quiet.get():
        _raise_warning(InputWarning(_subject.get() + message, *remedies))


def warn_as_written(message: str, category: type[Warning] = UserWarning) -> None:
    _raise_warning(category(message))


def _raise_warning(warning: Warning) -> None:
    """The warning points at the line that called into the package."""
    frame, depth, outermost = inspect.currentframe(), 1, 0
    while frame and not is_command.get():
        if (
            frame.f_globals.get("__name__", "").startswith("torchbeam.")
            or frame.f_globals.get("__name__") == "contextlib"
            and outermost == depth - 1
        ):
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    note([str(warning)])
    warnings.warn(warning, stacklevel=outermost + 1)


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Gives the list of the warnings raised within."""
    said: list[str] = []
    token = _gathering.set((*_gathering.get(), said))
    try:
        yield said
    finally:
        _gathering.reset(token)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` before each warning."""
    token = _subject.set(subject)
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def unsaid() -> Iterator[None]:
    """For work that is done a second time."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
