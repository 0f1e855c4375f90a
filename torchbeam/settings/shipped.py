"""The built-in config files as plain values, without the time that Hydra takes to compose them."""

from importlib import resources
from typing import Any

import yaml

_FOLDER = resources.files("torchbeam.conf")


def options(group: str) -> list[str]:
    names = (file.name for file in _FOLDER.joinpath(group).iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def load(name: str) -> dict[str, Any]:
    """With what its `defaults` take from its own group, and from the bounds."""
    own, node = yaml.safe_load(_FOLDER.joinpath(f"{name}.yaml").read_bytes()), {}
    entries, group = own.pop("defaults", ()), name.rpartition("/")[0]
    for entry in entries if group else ():
        if isinstance(entry, dict):
            node["bound"] = load(f"bound/{entry['/bound']}")
        elif entry != "_self_":
            node |= load(f"{group}/{entry}")
    return node | own
