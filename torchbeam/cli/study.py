"""A simulation's config, checked before torch is loaded."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

from torchbeam.angles import ANGLES, Angles
from torchbeam.cli.components import precheck
from torchbeam.geometry import Beam, Geometry
from torchbeam.recordings.placement import with_positions
from torchbeam.settings import added_keys, checks, shipped
from torchbeam.settings.checks import section
from torchbeam.settings.figure_options import FigureOptions
from torchbeam.simulation.memory import fitting_trials
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scenario import Scenario

_PLAN_KEYS = [field.name for field in dataclasses.fields(Plan)]
# A label names a folder and a CSV row.
_LABEL = checks.Rule(
    "a letter followed by letters, digits, _ or -, other than optimum",
    lambda v: (
        isinstance(v, str)
        and re.fullmatch(r"(?!optimum$)[A-Za-z][A-Za-z0-9_-]{0,63}", v) is not None
    ),
)


@dataclass(frozen=True)
class Entry:
    node: dict[str, Any]
    legend: str | None
    panel: str


@dataclass(frozen=True)
class Study:
    plan: Plan
    scenario: Scenario
    beam: Beam
    entries: dict[str, Entry]
    angles: str
    figure: FigureOptions


def _chosen_labels(only: Any, labels: list[str]) -> list[str]:
    only = [only] if isinstance(only, str) else only
    checks.require("only", only, checks.list_of(checks.TEXT) | checks.NOTHING)
    for label in only or ():
        if label not in labels:
            hint = checks.suggest(label, {*labels, *shipped.options("beamformer")})
            raise ValueError(f"only: there is no beamformer {label}; {hint}")
    chosen = list(dict.fromkeys(labels if only is None else only))
    if not chosen:
        raise ValueError(f"only must pick at least one of {', '.join(labels)}")
    return chosen


def _entry(node: dict[str, Any], sensors: int | None) -> Entry:
    legend, panel = (node.pop(key, None) for key in ("legend", "panel"))
    precheck(node, sensors)
    return Entry(node, None if legend is None else str(legend), "" if panel is None else str(panel))


def _in_azimuths(fields: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys, whose angles were given from broadside."""
    shape = {key: fields[key] for key in vars(Geometry()) if key in fields}
    angles = Angles.of(Geometry(**shape).array(), "broadside")

    def turned(entry: Any, key: str) -> Any:
        if isinstance(entry, dict):
            return {name: turned(value, name) for name, value in entry.items()}
        if isinstance(entry, list) and key == "doas":
            return [turned(value, key) for value in entry]
        if checks.FINITE.holds(entry) and key in ("look_deg", "doas", "azimuth_deg"):
            return angles.azimuth(entry, key)
        is_change = checks.FINITE.holds(entry) and key in ("look_error_deg", "deg_per_snapshot")
        return angles.sign * entry if is_change else entry

    return turned(fields, "")


def read_study(config: dict[str, Any]) -> Study:
    config = added_keys.filled(config, added_keys.SIMULATE)
    checks.require_keys(
        config, [*_PLAN_KEYS, "only", "angles", "figure", "scenario", "constraints", "beamformers"]
    )
    plan = Plan(**{key: config[key] for key in _PLAN_KEYS})
    fields, wishes, nodes = (section(config, k) for k in ("scenario", "constraints", "beamformers"))
    checks.require("angles", config["angles"], ANGLES)
    with checks.within("figure."):
        figure = checks.build(FigureOptions, section(config, "figure"))
    with checks.within("scenario."):
        fields, unit = with_positions(fields)
        if unit == "metres":
            raise ValueError(
                "positions must be in wavelengths, but the file gives lengths; convert them"
            )
        scenario = checks.build(
            Scenario, _in_azimuths(fields) if config["angles"] == "broadside" else fields
        )
    plan.check(scenario)
    with checks.within("constraints."):
        beam = checks.build(Beam, wishes)
    chosen, entries = _chosen_labels(config["only"], list(nodes)), {}
    for label in nodes:
        checks.require("a label under beamformers", label, _LABEL)
        with checks.within("beamformers."):
            node = section(nodes, label)
        with checks.within(f"beamformers.{label}."):
            entries[label] = _entry(node, scenario.sensors if label in chosen else None)
    fitting_trials(scenario, plan, len(chosen))
    return Study(
        plan, scenario, beam, {label: entries[label] for label in chosen}, config["angles"], figure
    )
