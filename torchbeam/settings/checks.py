"""What each parameter accepts. Free of torch, so that a bad config is refused at once.

Every message starts with the parameter's name, so that `within` can put a config path before it.
"""

import dataclasses
import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from numbers import Integral, Real
from typing import Any, NamedTuple

from torchbeam.settings.messages import Refusal, with_constants
from torchbeam.settings.notices import DeviceError
from torchbeam.settings.plain import is_numpy


class Rule(NamedTuple):
    accepts: str
    holds: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            f"{self.accepts}, or {other.accepts}", lambda v: self.holds(v) or other.holds(v)
        )


def number(accepts: str, holds: Callable[[Any], bool]) -> Rule:
    """A finite real number for which `holds` is true."""
    return Rule(
        accepts,
        lambda v: isinstance(v, Real) and not isinstance(v, bool) and math.isfinite(v) and holds(v),
    )


def between(low: float, high: float) -> Rule:
    return number(f"a number from {low:g} to {high:g}", lambda v: low <= v <= high)


def whole(least: int) -> Rule:
    return number(
        f"a whole number of at least {least}", lambda v: v >= least and isinstance(v, Integral)
    )


def one_of(*choices: Any) -> Rule:
    names = ", ".join(map(str, choices))
    return Rule(
        names if len(choices) == 1 else f"one of {names}",
        lambda v: any(type(v) is type(choice) and v == choice for choice in choices),
    )


def list_of(rule: Rule) -> Rule:
    return Rule(
        f"a list, each entry {rule.accepts}",
        lambda v: isinstance(v, Sequence) and not isinstance(v, str) and all(map(rule.holds, v)),
    )


FINITE = number("a finite number", lambda v: True)
POSITIVE = number("a number above 0", lambda v: v > 0)
NOT_NEGATIVE = number("a number of at least 0", lambda v: v >= 0)
FRACTION = number("a number above 0 and below 1", lambda v: 0 < v < 1)
COUNT = whole(1)
NOTHING = Rule("null", lambda v: v is None)
FLAG = Rule("true or false", lambda v: isinstance(v, bool))
MAPPING = Rule("a set of keys", lambda v: isinstance(v, Mapping))
TEXT = Rule("text", lambda v: isinstance(v, str))

LIMITS = Rule("[low, high]", lambda v: list_of(FINITE).holds(v) and len(v) == 2 and v[0] < v[1])
BAND = Rule("[low, high] in Hz", lambda v: LIMITS.holds(v) and v[0] >= 0)
MASKING = one_of("auto", "dense", "gather")
BACKEND = one_of("auto", "numba", "triton", "torch")
DEVICE = Rule(
    "auto, cpu, cuda or cuda:N",
    lambda v: (
        isinstance(v, str) and re.fullmatch(r"auto|cpu|cuda(:(0|[1-9][0-9]?))?", v) is not None
    ),
)
DTYPE = one_of("complex64", "complex128")


def learnable(rule: Rule) -> Rule:
    """The number may also be a tensor without dimensions, through which a gradient can flow."""

    def holds(value: Any) -> bool:
        is_tensor = hasattr(value, "requires_grad") and value.ndim == 0 and not value.is_complex()
        return rule.holds(value.item() if is_tensor else value)

    return Rule(rule.accepts, holds)


def require(name: str, value: Any, rule: Rule) -> None:
    is_numpy_scalar = is_numpy(value) and value.ndim == 0
    if not rule.holds(value.item() if is_numpy_scalar else value):
        raise ValueError(f"{name} must be {with_constants(rule.accepts)}; got {value!r}")


def section(config: Mapping[str, Any], key: str) -> dict[str, Any]:
    require(key, config[key], MAPPING)
    return dict(config[key])


def require_all(values: Mapping[str, Any], rules: Mapping[str, Rule]) -> None:
    """Check those of `values` that have a rule."""
    for name, rule in rules.items():
        if name in values:
            require(name, values[name], rule)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: its nearest match, or all that is known."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]}? Use" if nearest else "use"
    return f"{hint} one of: {', '.join(names)}"


def require_known(keys: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for key in keys:
        if key not in names:
            raise ValueError(f"{key} is not a known key; {suggest(str(key), names)}")


def require_label(label: Any, known: Iterable[Any]) -> None:
    labels = list(known)
    if label not in labels:
        raise ValueError(f"there is no beamformer {label}; {suggest(str(label), map(str, labels))}")


def require_keys(values: Mapping[str, Any], keys: Sequence[str]) -> None:
    """Exactly these keys."""
    require_known(values, keys)
    for key in keys:
        if key not in values:
            raise ValueError(f"{key} is missing; a config file must start from the built-in one")


def build(kind: Any, values: Any) -> Any:
    """Make the dataclass `kind` from a mapping, naming any unknown or missing key."""
    fields = [field for field in dataclasses.fields(kind) if field.init]
    require_known(values, [field.name for field in fields])
    for field in fields:
        no_default = field.default is field.default_factory is dataclasses.MISSING
        if no_default and field.name not in values:
            raise ValueError(f"{field.name} is missing; give it a value")
    return kind(**values)


@contextmanager
def within(prefix: str) -> Iterator[None]:
    """Put `prefix` before the message of a ValueError."""
    try:
        yield
    except DeviceError:
        raise
    except Refusal as error:
        raise Refusal(f"{prefix}{error}", *error.remedies) from None
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None


def missing_extra(purpose: str, extra: str) -> str:
    return (
        f"{purpose} needs the {extra} extra. In the torchbeam checkout, run: "
        f'python -m pip install ".[{extra}]"'
    )


def import_extra(module: str, *, purpose: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(missing_extra(purpose, extra)) from None
