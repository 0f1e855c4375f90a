"""Warnings: raising each at the caller's line, and gathering those that bear on a result."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from torchbeam.settings import messages, shipped
from torchbeam.settings.messages import InputWarning, Remedy

KEYWORDS = {
    "look_elevation": "elevation_deg",
    "look_distance": "distance_m",
    "read.channels": "read_channels",
}
_VALUES = {
    "true": "True",
    "false": "False",
    "null": "None",
    "block_smi": "tb.Smi(refresh=4096)",
    "delay_and_sum": "tb.DelayAndSum()",
    "self_calibrating": "tb.SelfCalibrating(capture.array)",
}
_PHRASES = {
    ", or null": ", or None",
    "true or false": "True or False",
    "track=true": "tb.track",
    "locate=": "method=",
    "locate must": "method must",
}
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


@cache
def _keywords() -> dict[str, str]:
    config = shipped.load("apply") | shipped.load("constraints")
    nested = {f"{k}.{name}": name for k, v in config.items() if isinstance(v, dict) for name in v}
    return {key: key for key in (*config, "beamformer")} | nested | KEYWORDS


def spelled(message: str) -> str:
    def keyword(found: re.Match[str]) -> str:
        if found[1] not in _keywords():
            return found[0]
        value = found[2] and "=" + _VALUES.get(found[2], f'"{found[2]}"')
        return _keywords()[found[1]] + (value or "")

    if is_command.get():
        return message
    for phrase, in_python in _PHRASES.items():
        message = message.replace(phrase, in_python)
    return re.sub(
        r"(?<![\w/\\.])([a-z_]+(?:\.[a-z_]+)*)(?:=([a-z][\w*]*+)(?!\.\w))?", keyword, message
    )


def note(messages: list[str]) -> None:
    """Count these among the warnings of the results under way, without saying them again."""
    for said in _gathering.get():
        said.extend(message for message in messages if message not in said)


def warn(message: str, *remedies: Remedy) -> None:
    if not _is_quiet.get():
        _raise_warning(
            InputWarning(
                _subject.get() + (spelled(message) if _gathering.get() else message), *remedies
            )
        )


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
        with messages.addressed_to(messages.LIBRARY):
            yield said
    except ValueError as error:
        error.args = (spelled(str(error)),) if type(error) is ValueError else error.args
        raise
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
