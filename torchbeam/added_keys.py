"""Config keys that format 1 may lack, each with the value that means what it did without them.

A stored config therefore runs again, and a stored job counts as the same study as a new one.
"""

from copy import deepcopy
from typing import Any

SIMULATE: dict[str, Any] = {"backend": "auto"}
APPLY: dict[str, Any] = {
    "backend": "auto",
    "start": 0,
    "count": None,
    "angles": "azimuth",
    "remove_dc": False,
    "gains_azimuth": None,
    "gains_elevation": 0.0,
    "array": {"preset": None},
    "read": dict.fromkeys(("sensor_axis", "index", "frame", "lanes", "capture", "sample_rate"))
    | {"order": "auto", "header_bytes": 0, "iq": "auto"},
}


def filled(config: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    """`config`, with the keys that it lacks."""
    result = dict(config)
    for key, default in added.items():
        if key not in result:
            result[key] = deepcopy(default)
        elif isinstance(default, dict) and isinstance(result[key], dict):
            result[key] = filled(result[key], default)
    return result


def without_defaults(config: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
    """`config`, less the added keys that change nothing."""
    result = dict(config)
    for key in added.keys() & config.keys():
        if isinstance(added[key], dict) and isinstance(config[key], dict):
            result[key] = without_defaults(config[key], added[key])
        if result[key] in (added[key], {}):
            del result[key]
    return result
