"""The jobs of a sweep in Python, from a grid over the command's keys."""

import math
from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

from torchbeam.constraints import Constraints
from torchbeam.engine import BEAMFORMER
from torchbeam.geometry import Beam
from torchbeam.settings import checks
from torchbeam.settings.plain import plain
from torchbeam.simulation.monte_carlo import Formers
from torchbeam.simulation.scenario import Scenario
from torchbeam.studies import describing, fields, identity
from torchbeam.studies.config import PLAN_KEYS
from torchbeam.studies.options import OPTION_KEYS, require_few_jobs
from torchbeam.studies.study import Study, from_objects

_SECTIONS = ("scenario", "beamformers", "constraints")


def _values(key: Any, given: Any) -> list[Any]:
    checks.require("a key of the grid", key, checks.TEXT)
    if key in identity.PRESENTATION_KEYS or key.startswith("figure."):
        raise ValueError(f"grid: {key} changes no result, so it cannot be swept")
    section, _, rest = key.partition(".")
    with checks.within("grid: "):
        checks.require_known([section], _SECTIONS if rest else [*PLAN_KEYS, *OPTION_KEYS])
    values = plain(given)
    if not (isinstance(values, list) and values):
        raise ValueError(f"grid: {key} must have a list of values, such as [0, 10]; got {given!r}")
    distinct = {describing.as_override(value): value for value in values}
    return list(distinct.values())


def _within(prefix: str, swept: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(prefix): v for key, v in swept.items() if key.startswith(prefix)}


def _scenario(scenario: Scenario, swept: Mapping[str, Any]) -> Scenario:
    changes = _within("scenario.", swept)
    with checks.within("scenario."):
        changed = fields.with_values(scenario, changes)
    for key, overruling in (("sources", "a list of doas"), ("sensors", "positions")):
        if key in changes and getattr(changed, key) != changes[key]:
            raise ValueError(
                f"scenario.{key} has no effect beside {overruling}; sweep that instead"
            )
    return changed


def _formers(formers: Formers, swept: Mapping[str, Any]) -> Formers:
    changes = _within("beamformers.", swept)
    changed = dict(formers)
    # The longest first, since a label may hold a dot.
    for label in sorted(formers, key=lambda label: -len(str(label))):
        checks.require(f"beamformers.{label}", formers[label], BEAMFORMER)
        own = _within(f"{label}.", changes)
        with checks.within(f"beamformers.{label}."):
            changed[label] = fields.with_values(formers[label], own)
        for key in own:
            del changes[f"{label}.{key}"]
    for key in changes:
        with checks.within("grid: "):
            checks.require_label(key.partition(".")[0], map(str, formers))
        raise ValueError(f"grid: beamformers.{key} needs a field, as in beamformers.{key}.rank")
    return changed


def _constraints(given: Constraints | None, swept: Mapping[str, Any]) -> Constraints | Beam | None:
    if not (changes := _within("constraints.", swept)):
        return given
    if given:
        raise ValueError("constraints are given both as an argument and in the grid; give one")
    with checks.within("constraints."):
        return checks.build(Beam, changes)


def studies_of(
    formers: Formers,
    scenario: Scenario,
    grid: Mapping[str, Any],
    constraints: Constraints | None,
    settings: Mapping[str, Any],
    max_jobs: int,
) -> list[Study]:
    """One for each combination, with the last key changing fastest. All are checked here."""
    checks.require("grid", grid, checks.MAPPING)
    for key, given in grid.items():
        if isinstance(given, range):
            require_few_jobs(len(given), max_jobs)
        if key in settings:
            raise ValueError(f"{key} is given both as a setting and in the grid; give one")
    lists = {key: _values(key, given) for key, given in grid.items()}
    require_few_jobs(math.prod(map(len, lists.values())), max_jobs)
    fingerprint = cache(identity.of_code)
    studies = []
    for values in product(*lists.values()):
        swept = dict(zip(lists, values, strict=True))
        study = from_objects(
            _formers(formers, swept),
            _scenario(scenario, swept),
            _constraints(constraints, swept),
            {**settings, **{key: value for key, value in swept.items() if "." not in key}},
            swept,
            fingerprint,
        )
        studies.append(study)
    return studies
