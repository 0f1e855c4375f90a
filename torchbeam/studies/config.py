"""A simulation's config, checked before torch is loaded."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

from torchbeam.angles import ANGLES, Angles
from torchbeam.geometry import Beam, Geometry
from torchbeam.recordings.placement import with_positions
from torchbeam.settings import added_keys, checks, shipped
from torchbeam.settings.checks import section
from torchbeam.settings.figure_options import FigureOptions
from torchbeam.simulation import smi_law
from torchbeam.simulation.memory import fitting_trials
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scenario import Scenario
from torchbeam.studies.components import precheck, require_described
from torchbeam.studies.options import OPTION_KEYS, StudyOptions

PLAN_KEYS = [field.name for field in dataclasses.fields(Plan)]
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
    may_be_left_out: bool  # where it refuses the array or the constraints


@dataclass(frozen=True)
class StudyConfig:
    plan: Plan
    scenario: Scenario
    beam: Beam
    entries: dict[str, Entry]
    angles: str
    figure: FigureOptions
    options: StudyOptions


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


def _entry(node: dict[str, Any], sensors: int | None, is_named: bool) -> Entry:
    legend, panel = (node.pop(key, None) for key in ("legend", "panel"))
    is_optional = node.pop("skip_if_refused", False)
    checks.require("skip_if_refused", is_optional, checks.FLAG)
    precheck(node, sensors)
    return Entry(
        node,
        None if legend is None else str(legend),
        "" if panel is None else str(panel),
        is_optional and not is_named,
    )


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


def read_scenario(keys: dict[str, Any], angles: str) -> Scenario:
    fields, unit = with_positions(keys)
    if unit == "metres":
        raise ValueError(
            "positions must be in wavelengths, but the file gives lengths; convert them"
        )
    return checks.build(Scenario, _in_azimuths(fields) if angles == "broadside" else fields)


def objective_label(config: dict[str, Any]) -> str | None:
    """The curve whose final SINR the job returns: the one named, or the only one."""
    chosen = _chosen_labels(config.get("only"), list(section(config, "beamformers")))
    if (label := config.get("objective")) is None:
        return chosen[0] if len(chosen) == 1 else None
    with checks.within("objective: "):
        checks.require_label(label, chosen)
    return label


def read_study(config: dict[str, Any]) -> StudyConfig:
    config = added_keys.filled(config, added_keys.SIMULATE)
    sections = ("scenario", "constraints", "beamformers")
    others = ("only", "angles", "figure", "objective", "max_jobs", "report")
    checks.require_keys(config, [*PLAN_KEYS, *OPTION_KEYS, *others, *sections])
    plan = Plan(**{key: config[key] for key in PLAN_KEYS})
    options = StudyOptions(**{key: config[key] for key in OPTION_KEYS})
    fields, wishes, nodes = (section(config, key) for key in sections)
    checks.require("angles", config["angles"], ANGLES)
    checks.require("report", config["report"], checks.FLAG)
    checks.require("max_jobs", config["max_jobs"], checks.COUNT)
    with checks.within("figure."):
        figure = checks.build(FigureOptions, section(config, "figure"))
    with checks.within("scenario."):
        scenario = read_scenario(fields, config["angles"])
    plan.check(scenario)
    require_described("constraints", wishes)
    if figure.smi_law:
        smi_law.require_applicable(scenario, wishes)
    with checks.within("constraints."):
        beam = checks.build(Beam, wishes)
    chosen, entries = _chosen_labels(config["only"], list(nodes)), {}
    named = [options.baseline, config["objective"], *(chosen if config["only"] else ())]
    for label in nodes:
        checks.require("a label under beamformers", label, _LABEL)
        with checks.within("beamformers."):
            node = section(nodes, label)
        with checks.within(f"beamformers.{label}."):
            sensors = scenario.sensors if label in chosen else None
            entries[label] = _entry(node, sensors, label in named)
    options.check(chosen, plan.snapshots)
    objective_label(config)
    fitting_trials(scenario, plan, len(chosen))
    entries = {label: entries[label] for label in chosen}
    return StudyConfig(plan, scenario, beam, entries, config["angles"], figure, options)
