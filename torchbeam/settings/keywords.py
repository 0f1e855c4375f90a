"""For public calls that spell out many keywords, and hand on as keys those that were given."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from torchbeam.settings import checks

_P = ParamSpec("_P")
_R = TypeVar("_R")
_given: ContextVar[dict[str, Any]] = ContextVar("given keywords")


def takes_keys(call: Callable[_P, _R]) -> Callable[_P, _R]:
    """Lets the call ask for its `given_keys`. An unknown keyword is refused, as a key is."""
    parameters = inspect.signature(call).parameters
    defaults = {name: p.default for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}

    @wraps(call)
    def noting_keys(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        checks.require_known(keywords, parameters)
        given = {
            name: value
            for name, value in keywords.items()
            # Where None is the default, it stands for a key that is left out.
            if name in defaults and not (value is None and defaults[name] is None)
        }
        token = _given.set(given)
        try:
            return call(*arguments, **keywords)
        finally:
            _given.reset(token)

    return noting_keys


def given_keys(*left_out: str) -> dict[str, Any]:
    """The keyword-only arguments that the caller has named, even if at their defaults."""
    return {name: value for name, value in _given.get().items() if name not in left_out}
