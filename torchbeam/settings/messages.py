"""Keys and remedies in messages, worded for whoever called.

Code names a key as `torchbeam-apply` does, and puts `key`, `setting` or a `Remedy` into its text.
They are spelled as the message is made, so that a user's own names in it are never touched.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

# The keywords that are not just their key without its section.
KEYWORDS = {
    "look_elevation": "elevation_deg",
    "look_distance": "distance_m",
    "read.channels": "read_channels",
    "locate": "method",
}
_SECTIONS = ("read.", "array.", "tune.", "constraints.")
_CONSTANTS = {True: "true", False: "false", None: "null"}
# Settings that Python does not spell as a keyword with that value.
_IN_PYTHON = {
    "track=true": "tb.track",
    "by_frequency=true": "by_frequency=True in tb.locate",
    "beamformer=block_smi": "beamformer=tb.Smi(refresh=4096)",
    "beamformer=delay_and_sum": "beamformer=tb.DelayAndSum()",
    "beamformer=self_calibrating": "beamformer=tb.SelfCalibrating(capture.array)",
}


@dataclass(frozen=True)
class EntryPoint:
    is_python: bool
    keywords: Mapping[str, str] = field(default_factory=dict)  # by key, where they differ
    takes_only_those: bool = False


COMMAND = EntryPoint(is_python=False)
LIBRARY = EntryPoint(is_python=True, keywords=KEYWORDS)
_entry_point: ContextVar[EntryPoint | None] = ContextVar("entry point", default=None)


@contextmanager
def addressed_to(entry_point: EntryPoint) -> Iterator[None]:
    """The outermost holds, since that is what the user called."""
    token = _entry_point.set(_entry_point.get() or entry_point)
    try:
        yield
    finally:
        _entry_point.reset(token)


def _caller() -> EntryPoint:
    return _entry_point.get() or COMMAND


def takes(name: str) -> bool:
    """Whether the caller has this key at all."""
    return name in _caller().keywords or not _caller().takes_only_those


def key(name: str, example: str = "") -> str:
    """An `example`, such as NAME or [...], stands for a value that only the user knows."""
    if name in _caller().keywords:
        name = _caller().keywords[name]
    elif _caller().is_python and name.startswith(_SECTIONS):
        name = name.partition(".")[2]
    return f"{name}={example}" if example else name


def _value(value: Any, is_python: bool) -> str:
    if isinstance(value, list):
        return f"[{','.join(_value(entry, is_python) for entry in value)}]"
    if isinstance(value, bool | None):
        return str(value) if is_python else _CONSTANTS[value]
    if isinstance(value, float):
        short = f"{value:g}"
        return short if float(short) == value else repr(float(value))
    return f'"{value}"' if is_python and isinstance(value, str) else str(value)


def setting(name: str, value: Any) -> str:
    as_command = f"{name}={_value(value, False)}"
    if not _caller().is_python:
        return as_command
    return _IN_PYTHON.get(as_command) or key(name, _value(value, True))


def with_constants(wording: str) -> str:
    """For our own words about a rule, which name the command's true, false and null."""
    if not _caller().is_python:
        return wording
    return wording.replace(", or null", ", or None").replace("true or false", "True or False")


class Remedy:
    """A change of keys after which the call is accepted, and its message no longer given."""

    def __init__(self, settings: Mapping[str, Any], left_out: tuple[str, ...] = ()) -> None:
        self.settings = dict(settings)
        self.left_out = left_out

    @classmethod
    def to_set(cls, name: str, value: Any) -> "Remedy":
        return cls({name: value})

    @classmethod
    def to_leave_out(cls, *names: str) -> "Remedy":
        return cls({}, names)

    @property
    def is_possible(self) -> bool:
        return all(map(takes, [*self.settings, *self.left_out]))

    def __str__(self) -> str:
        between = ", " if _caller().is_python else " "
        given = between.join(setting(name, value) for name, value in self.settings.items())
        is_another_call = given and "=" not in given
        if is_another_call or not self.left_out:
            return given
        *others, last = map(key, self.left_out)
        removed = f"{', '.join(others)} and {last}" if others else last
        return f"{given} in place of {removed}" if given else f"leave out {removed}"


class _WithRemedies(Exception):
    def __init__(self, text: str, *remedies: Remedy) -> None:
        super().__init__(text)
        self.remedies = [remedy for remedy in remedies if remedy.is_possible]


class Refusal(_WithRemedies, ValueError):
    """Bad input. Any one of its `remedies` would do."""


class InputWarning(_WithRemedies, UserWarning):
    """A doubt about a result, or a repair that was made."""


def needless(cause: str, *names: str) -> Refusal:
    """The refusal of keys that should not have been given."""
    remedy = Remedy.to_leave_out(*names)
    return Refusal(f"{cause}; {remedy}", remedy)


def pointless(cause: str, name: str) -> Refusal:
    """Likewise, where the `cause` names the key already."""
    return Refusal(f"{cause}; leave it out", Remedy.to_leave_out(name))
