"""Objects from Python as the command's config, so that their run is stored as any other."""

import dataclasses
import json
import math
import re
import sys
from collections.abc import Mapping
from typing import Any

import yaml

from torchbeam.settings.plain import is_numpy, plain
from torchbeam.settings.ranges import Range
from torchbeam.studies.components import GIVEN_IN_PYTHON

# A longer list is known by its digest.
_MOST_ENTRIES = 100_000
# And so is what lies deeper, since an object may hold itself.
_MOST_DEPTH = 6


def _target(kind: type) -> str:
    is_ours = kind.__module__.startswith("torchbeam.")
    return f"{'torchbeam' if is_ours else kind.__module__}.{kind.__qualname__}"


def importable_name(function: Any) -> str | None:
    """module.function, if the command would find this very one by it."""
    module = sys.modules.get(getattr(function, "__module__", None) or "")
    name = getattr(function, "__qualname__", "")
    if not module or module.__name__ == "__main__" or getattr(module, name, None) is not function:
        return None
    return f"{module.__name__}.{name}"


def undescribed(value: Any) -> dict[str, str]:
    """In place of what a config cannot hold. It tells jobs apart, and the command refuses it."""
    from torchbeam.studies.code_digest import digest_of

    name = getattr(value if callable(value) else None, "__name__", type(value).__name__)
    return {GIVEN_IN_PYTHON: f"{name} {digest_of(value)}"}


def fields_of(part: Any, depth: int = 0) -> dict[str, Any]:
    if not dataclasses.is_dataclass(part):
        return undescribed(part)
    names = (field.name for field in dataclasses.fields(part) if field.init)
    return {name: described(getattr(part, name, None), depth + 1) for name in names}


def described(value: Any, depth: int = 0) -> Any:
    from torchbeam.array import Array
    from torchbeam.beamformers.auto import is_part
    from torchbeam.beamformers.base import Beamformer
    from torchbeam.bounds import Bound
    from torchbeam.simulation.scenario import Interferer

    is_scalar_tensor = hasattr(value, "requires_grad") and getattr(value, "ndim", 1) == 0
    if is_scalar_tensor or (is_numpy(value) and value.ndim == 0):
        value = value.item()
    if type(value) in (type(None), bool, int, str) or (
        type(value) is float and math.isfinite(value)
    ):
        return value
    if depth > _MOST_DEPTH:
        return undescribed(value)
    if isinstance(value, list | tuple | range) and len(value) <= _MOST_ENTRIES:
        return [described(entry, depth + 1) for entry in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: described(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, Interferer | Range):
        return fields_of(value, depth)
    if type(value) is Array:
        return {"_target_": _target(Array), "positions": plain(value.positions)}
    if is_part(value) or isinstance(value, Beamformer | Bound):
        return {"_target_": _target(type(value))} | fields_of(value, depth)
    return undescribed(value)


def as_override(value: Any) -> str:
    """As it would stand behind the = on a command line."""
    value = described(value)
    if isinstance(value, dict):
        value = value.get(GIVEN_IN_PYTHON, value)
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def literal(value: Any) -> Any:
    """So that OmegaConf takes ${...} in a text as it stands."""
    if isinstance(value, dict):
        return {key: literal(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [literal(entry) for entry in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


# OmegaConf reads 1e-3 as a number, which plain YAML does not. So such a text needs its quotes.
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?[0-9][0-9_]*(\.[0-9_]*)?[eE][-+]?[0-9]+$"),
    list("-+0123456789"),
)


def as_yaml(config: dict[str, Any]) -> str:
    """A config file that runs again with --config-dir and --config-name."""
    content = {"defaults": ["runtime", "_self_"], **literal(config)}
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
