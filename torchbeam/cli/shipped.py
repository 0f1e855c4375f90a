"""The built-in config files as plain values, without the time that Hydra takes to compose them."""

from importlib import resources
from typing import Any

import yaml

_FOLDER = resources.files("torchbeam.conf")


def options(group: str) -> list[str]:
    names = (file.name for file in _FOLDER.joinpath(group).iterdir())
    return sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))


def load(name: str) -> dict[str, Any]:
    """With its `defaults` list, if it has one."""
    return yaml.safe_load(_FOLDER.joinpath(f"{name}.yaml").read_bytes())


def beamformer(name: str) -> dict[str, Any]:
    own, node = load(f"beamformer/{name}"), {}
    for entry in own.pop("defaults", ()):
        if isinstance(entry, dict):
            node["bound"] = load(f"bound/{entry['/bound']}")
        elif entry != "_self_":
            node |= beamformer(entry)
    return node | own
