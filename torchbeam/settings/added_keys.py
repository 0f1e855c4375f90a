"""Config keys that format 1 may lack, each with the value that means what it did without them.

A stored config therefore runs again, and a stored job counts as the same study as a new one.
"""

from collections.abc import Container
from copy import deepcopy
from dataclasses import asdict
from typing import Any

from torchbeam.settings import shipped
from torchbeam.settings.figure_options import FigureOptions

SIMULATE: dict[str, Any] = {
    "backend": "auto",
    "ber": False,
    "ber_after": 0,
    "cost": False,
    "per_trial": False,
    "baseline": None,
    "objective": None,
    "report": False,
    "tune": False,
    "tune_at": None,
    "tune_max_update_rate": None,
    "tune_trials": None,
    "tune_keep": [],
    "tune_search": {},
    "max_jobs": shipped.load("simulate")["max_jobs"],
    "angles": "azimuth",
    "figure": asdict(FigureOptions()),
    "scenario": {"snr_per": "array", "scattering": "none", "scattering_deg": 2.0}
    | dict.fromkeys(("elevation_deg", "look_spread_deg", "wavefront_deg", "coupling"), 0.0)
    | dict.fromkeys(("position_error", "steering_error", "doa_spread_deg"), 0.0)
    | {"signal_in_training": True},
}
# All other keys of conf/apply.yaml have been added, and their defaults are neutral.
_APPLY_IN_FORMAT_1 = {
    "": "input look look_elevation look_search_deg channels drop gains conjugate "
    "lead_in device dtype hydra",
    "array": "geometry sensors spacing rows radius positions frequency_hz speed",
    "read": "variable layout datatype channels analytic bad_samples checksum limit_gb",
}


def _added(node: dict[str, Any], name: str = "") -> dict[str, Any]:
    new = (key for key in node if key not in _APPLY_IN_FORMAT_1.get(name, "").split())
    return {k: _added(node[k], k) if isinstance(node[k], dict) else node[k] for k in new}


APPLY = _added(shipped.load("apply"))
# Of a beamformer or its bound, under any label.
ADDED_FIELDS = {
    "correct_steering": False,
    "head_start": 0,
    "loading_per": "power",
    "noise_power": None,
}


def for_command(config: Container[str]) -> dict[str, Any]:
    """Only the config of `torchbeam-apply` has an input."""
    return APPLY if "input" in config else SIMULATE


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
    result = {
        key: without_defaults(value, {}) if isinstance(value, dict) else value
        for key, value in config.items()
        if key not in ADDED_FIELDS or value != ADDED_FIELDS[key]
    }
    for key in added.keys() & config.keys():
        if isinstance(added[key], dict) and isinstance(config[key], dict):
            result[key] = without_defaults(config[key], added[key])
        if result[key] in (added[key], {}):
            del result[key]
    return result
