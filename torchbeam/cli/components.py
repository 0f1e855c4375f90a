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
_FROM_THE_SCENE = ("noise_power", "elevation_deg", "modulation")


def precheck(node: Any, sensors: int | None) -> None:
    """Check a built-in's parameters, which needs no torch."""
    target = node.get("_target_")
    if not isinstance(target, str):
        raise ValueError("_target_ is missing; it names the class, such as torchbeam.Rls")
    if target.startswith(_BUILT_IN):
        given = {k: v for k, v in node.items() if not (k in _FROM_THE_SCENE and v == "auto")}
        rules = RULES.get(target.rpartition(".")[2], {})
        checks.require_all(given, rules)
        if sensors and checks.COUNT.holds(node.get("rank")):
            check_rank(rules, node["rank"], sensors)
    if isinstance(node.get("bound"), Mapping):
        with checks.within("bound."):
            precheck(node["bound"], None)


def find_class(target: str) -> Any:
    # An installed command does not look in the working folder, where a user's own class lives.
    if not target.startswith(_BUILT_IN) and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        kind = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"_target_ {target} cannot be imported ({error}); give module.Class, "
            "with the module installed or in the working folder"
        ) from None
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise ValueError(
            f"_target_ must be a dataclass that extends Beamformer or Bound; got {target}"
        )
    return kind


def instantiate(node: Mapping[str, Any], **known: Any) -> Any:
    """Build `node`. `known` values fill the fields of that name that are absent or `auto`."""
    values = dict(node)
    kind = find_class(values.pop("_target_"))
    for name, value in values.items():
        if isinstance(value, Mapping) and "_target_" in value:
            with checks.within(f"{name}."):
                values[name] = instantiate(value, **known)
    for field in dataclasses.fields(kind):
        if field.name in known and values.get(field.name, "auto") == "auto":
            values[field.name] = known[field.name]
            if callable(values[field.name]):  # It depends on the class.
                values[field.name] = values[field.name](kind)
    return checks.build(kind, values)


def build_beamformer(node: Mapping[str, Any], modulation: str | None = None, **known: Any) -> Any:
    from torchbeam.beamformers.base import Beamformer
    from torchbeam.beamformers.sm_low_rank import SmLowRank

    # A user's own class may mean anything by a field of this name.
    if issubclass(find_class(node["_target_"]), SmLowRank):
        known["modulation"] = None if modulation == "gaussian" else modulation
    former = instantiate(node, **known)
    if not isinstance(former, Beamformer):
        raise ValueError(f"_target_ must extend torchbeam.Beamformer; got {node['_target_']}")
    return former
