"""Reading and changing nested fields by dotted keys, such as bound.alpha."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from torchbeam.beamformers.auto import is_part
from torchbeam.settings import checks
from torchbeam.studies.describing import described


def _entries(owner: Any, wanted: Iterable[str]) -> dict[str, Any]:
    """The `wanted` names must be among them."""
    if is_part(owner):
        entries = {f.name: getattr(owner, f.name) for f in dataclasses.fields(owner) if f.init}
    elif isinstance(owner, list | tuple):
        entries = {str(index): entry for index, entry in enumerate(owner)}
    else:
        entries = dict(owner) if isinstance(owner, Mapping) else {}
    for name in wanted if not entries else ():
        raise ValueError(
            f"{name} is no field of {type(owner).__name__}, which has none; a class declares them "
            "with @dataclass(frozen=True)"
        )
    checks.require_known(wanted, entries)
    return entries


def value_at(owner: Any, key: str) -> Any:
    name, _, rest = key.partition(".")
    value = _entries(owner, [name])[name]
    with checks.within(f"{name}."):
        return value_at(value, rest) if rest else value


def with_values(owner: Any, values: Mapping[str, Any]) -> Any:
    """A copy of `owner`. All change at once, since some fields must agree with each other."""
    if not values:
        return owner
    entries = _entries(owner, [key.partition(".")[0] for key in values])
    changes = {}
    deeper: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in values.items():
        name, _, rest = key.partition(".")
        if rest:
            deeper[name][rest] = value
        else:
            changes[name] = value
    for name, inner in deeper.items():
        with checks.within(f"{name}."):
            changes[name] = with_values(changes.get(name, entries[name]), inner)
    if is_part(owner):
        return dataclasses.replace(owner, **changes)
    entries |= changes
    return entries if isinstance(owner, Mapping) else list(entries.values())


def is_whole(owner: Any, key: str) -> bool:
    """Whether the field is declared as an int. Its value cannot tell: a float may be given as 3."""
    path, _, name = key.rpartition(".")
    part = value_at(owner, path) if path else owner
    if not is_part(part):
        return isinstance(value_at(part, name), int)
    declared = next(field.type for field in dataclasses.fields(part) if field.name == name)
    text = declared.__name__ if isinstance(declared, type) else str(declared)
    return text.removeprefix("typing.") in ("int", "int | None", "Optional[int]")


def changed_from_default(part: Any, usual: Any = None) -> list[str]:
    """The keys that were given, as far as their values show it.

    `usual` is what its owner has by default, which may differ from its class's own defaults.
    """
    keys = []
    for field in dataclasses.fields(part) if is_part(part) else ():
        value = getattr(part, field.name, None)
        default = getattr(usual, field.name, None) if type(usual) is type(part) else field.default
        if is_part(value):
            if callable(field.default_factory):
                default = field.default_factory()
            keys += [f"{field.name}.{key}" for key in changed_from_default(value, default)]
        elif field.init and described(value) != described(default):
            keys.append(field.name)
    return keys
