"""For public calls that spell out many keywords, and hand them on as keys."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from torchbeam.settings import checks

_P = ParamSpec("_P")
_R = TypeVar("_R")


def suggests_keywords(call: Callable[_P, _R]) -> Callable[_P, _R]:
    """An unknown keyword is a ValueError that names the nearest one, as an unknown key is."""
    known = list(inspect.signature(call).parameters)

    @wraps(call)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        checks.require_known(keywords, known)
        return call(*arguments, **keywords)

    return checked


def changed_keywords(
    call: Callable[..., Any], arguments: Mapping[str, Any], *left_out: str
) -> dict[str, Any]:
    """The keyword-only `arguments` of `call` that are not at their defaults."""
    changed = {}
    for name, parameter in inspect.signature(call).parameters.items():
        if parameter.kind is not parameter.KEYWORD_ONLY or name in left_out:
            continue
        value = arguments[name]
        # The types first, since an array's == has no truth, and False is no count.
        if type(value) is not type(parameter.default) or value != parameter.default:
            changed[name] = value
    return changed
