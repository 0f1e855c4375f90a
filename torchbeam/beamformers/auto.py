"""Fields whose value "auto" stands for that of the scene or the recording."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from torchbeam.beamformers.base import BuiltIn, bound_of, is_shipped

AUTO = "auto"
_OF_THE_SCENE = ("array", "noise_power", "elevation_deg", "modulation")
# By the name of the field. A value may be a function of the class that has the field.
Known = Mapping[str, Any]


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == AUTO


def known_for(kind: type, known: Known) -> list[str]:
    """The fields of this dataclass that can be filled in."""
    names = [field.name for field in dataclasses.fields(kind) if field.init and field.name in known]
    # A user's own class may mean anything by a field of this name.
    has_our_modulation = issubclass(kind, BuiltIn) and "modulation" in kind._rules
    return [name for name in names if name != "modulation" or has_our_modulation]


def value_for(kind: type, name: str, known: Known) -> Any:
    return known[name](kind) if callable(known[name]) else known[name]


def is_part(value: Any) -> bool:
    """Whether it has fields of its own, as a beamformer and its bound do."""
    return dataclasses.is_dataclass(value) and not isinstance(value, type)


def filled(part: Any, known: Known, owners: tuple[int, ...] = ()) -> Any:
    """A beamformer or bound, with a value in place of each "auto"."""
    if not is_part(part) or id(part) in owners:
        return part
    kind = type(part)
    changes = {
        name: value_for(kind, name, known)
        for name in known_for(kind, known)
        if is_auto(getattr(part, name, None))
    }
    for field in dataclasses.fields(part):
        inner = getattr(part, field.name, None)
        if field.init and (inner_filled := filled(inner, known, (*owners, id(part)))) is not inner:
            changes[field.name] = inner_filled
    return dataclasses.replace(part, **changes) if changes else part


def require_filled(former: Any) -> None:
    for part in (former, bound_of(former)):
        for name, value in vars(part).items() if is_shipped(part) else ():
            if name in _OF_THE_SCENE and is_auto(value):
                raise ValueError(
                    f'{name}="auto" needs a scene or a recording, as in tb.simulate and tb.listen; '
                    f"here, give {type(part).__name__} its {name}"
                )
