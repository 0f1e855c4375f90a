"""Beamformers from their configs."""

import dataclasses
import pkgutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchbeam.settings import checks
from torchbeam.settings.parameters import RULES, check_rank

_BUILT_IN = "torchbeam."
_ARRAY = "torchbeam.Array"
# The one key of a node that stands for a value which a config cannot hold.
GIVEN_IN_PYTHON = "given_in_python"
# Keys of a beamformer's node that speak to the study, and are no fields of its class.
STUDY_KEYS = ("legend", "panel", "skip_if_refused")


def require_described(name: str, value: Any) -> None:
    if isinstance(value, Mapping) and GIVEN_IN_PYTHON in value:
        raise ValueError(
            f"{name} was given in Python, as an object that a config cannot hold; run this study "
            "from Python, or give the key a value"
        )
    inner = value.values() if isinstance(value, Mapping) else value
    for entry in inner if isinstance(value, Mapping | list) else ():
        require_described(name, entry)


def precheck(node: Any, sensors: int | None) -> None:
    """Check a built-in's parameters, which needs no torch."""
    target = node.get("_target_")
    if not isinstance(target, str):
        raise ValueError("_target_ is missing; it names the class, such as torchbeam.Rls")
    for name, value in node.items():
        require_described(name, value)
    if target.startswith(_BUILT_IN):
        rules = RULES.get(target.rpartition(".")[2], {})
        checks.require_all(node, rules)
        if sensors and checks.COUNT.holds(node.get("rank")):
            check_rank(rules, node["rank"], sensors)
    if isinstance(node.get("bound"), Mapping):
        with checks.within("bound."):
            precheck(node["bound"], None)


def _imported(key: str, target: str, example: str) -> Any:
    # An installed command does not look in the working folder, where a user's own class lives.
    if not target.startswith(_BUILT_IN) and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"{key} {target} cannot be imported ({error}); give {example}, "
            "with the module installed or in the working folder"
        ) from None


def find_code(name: str) -> Any:
    """A function, or a class."""
    return _imported("function", name, "module.function")


def find_class(target: str) -> Any:
    kind = _imported("_target_", target, "module.Class")
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise ValueError(
            f"_target_ must be a dataclass that extends Beamformer or Bound; got {target}"
        )
    return kind


def _instantiate(node: Mapping[str, Any], known: Mapping[str, Any]) -> Any:
    from torchbeam.array import Array
    from torchbeam.beamformers import auto
    from torchbeam.beamformers.per_trial import PerTrial
    from torchbeam.beamformers.smi import Smi

    values = dict(node)
    if values["_target_"] == _ARRAY:
        checks.require_keys(values, ["_target_", "positions"])
        return Array(values["positions"])
    kind = find_class(values.pop("_target_"))
    for name, value in values.items():
        if isinstance(value, Mapping) and "_target_" in value:
            with checks.within(f"{name}."):
                values[name] = _instantiate(value, known)
    if issubclass(kind, PerTrial) and isinstance(values.get("function"), str):
        values["function"] = find_code(values["function"])
    for name in auto.known_for(kind, known):
        # Whether SMI needs the noise power depends on its other keys, so it is filled in later.
        is_smis = (
            name == "noise_power"
            and kind.__dataclass_fields__[name] is Smi.__dataclass_fields__[name]
        )
        if not is_smis and auto.is_auto(values.get(name, auto.AUTO)):
            values[name] = auto.value_for(kind, name, known)
    return checks.build(kind, values)


def build_beamformer(node: Mapping[str, Any], known: Mapping[str, Any]) -> Any:
    """`known` values fill the fields of their name that are absent or `auto`."""
    from torchbeam.beamformers.base import Beamformer

    former = _instantiate(node, known)
    if not isinstance(former, Beamformer):
        raise ValueError(f"_target_ must extend torchbeam.Beamformer; got {node['_target_']}")
    return former
