"""One job, ready to run: from the command's config, or from objects in Python."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from torchbeam.angles import Angles
from torchbeam.beamformers.auto import is_part
from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.beamformers.per_trial import PerTrial
from torchbeam.bounds import Bound
from torchbeam.constraints import Constraints
from torchbeam.geometry import Beam
from torchbeam.reporting.chart import Caption
from torchbeam.settings import added_keys, checks
from torchbeam.settings.figure_options import FigureOptions
from torchbeam.simulation import monte_carlo
from torchbeam.simulation.monte_carlo import Formers
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scenario import Scenario
from torchbeam.studies import describing, identity
from torchbeam.studies.components import build_beamformer
from torchbeam.studies.config import PLAN_KEYS, StudyConfig
from torchbeam.studies.fields import changed_from_default
from torchbeam.studies.options import OPTION_KEYS, StudyOptions


@dataclass(frozen=True)
class Study:
    formers: Formers
    scenario: Scenario
    constraints: Constraints | None
    plan: Plan
    options: StudyOptions
    config: dict[str, Any]
    overrides: list[str]
    fingerprints: identity.Fingerprints
    captions: Mapping[str, Caption] = field(default_factory=dict)  # as far as they were given
    tuning: dict[str, Any] | None = None  # as in `Record`, once it is tuned
    warnings: list[str] = field(default_factory=list)  # from before it runs


def _constraints(beam: Beam, scenario: Scenario) -> Constraints:
    return beam.constraints(scenario.array(), scenario.look_deg, scenario.elevation_deg)


def from_config(checked: StudyConfig, config: dict[str, Any], overrides: list[str]) -> Study:
    scenario = checked.scenario
    config = added_keys.filled(config, added_keys.SIMULATE)
    fingerprints = identity.fingerprints(config)
    known = monte_carlo.known_from(scenario)
    beam = Angles.of(scenario.array(), checked.angles).beam(checked.beam)
    constraints = _constraints(beam, scenario)
    formers, left_out = {}, []
    for label, entry in checked.entries.items():
        with checks.within(f"beamformers.{label}."):
            former = build_beamformer(entry.node, known)
        if entry.may_be_left_out:
            feasible = monte_carlo.feasible_in(scenario, constraints, checked.plan.dtype)
            try:
                monte_carlo.fitted(former, known, feasible)
            except ValueError as refusal:
                left_out.append(f"{label} is left out: {refusal}")
                continue
        formers[label] = former
    if not formers:
        raise ValueError(left_out[0])
    captions = {k: Caption(entry.legend or "", entry.panel) for k, entry in checked.entries.items()}
    return Study(
        formers,
        scenario,
        constraints,
        checked.plan,
        checked.options,
        config,
        overrides,
        fingerprints,
        captions,
        warnings=left_out,
    )


def _code_of(former: Beamformer) -> Iterator[Any]:
    """Its class, those of its bound and of any other parts, and a function that has a name."""
    yield type(former)
    if isinstance(former, PerTrial) and describing.importable_name(former.function):
        yield former.function
    for part in (bound_of(former), *getattr(former, "__dict__", {}).values()):
        if is_part(part) or isinstance(part, Beamformer | Bound):
            yield type(part)


def _node(former: Beamformer, scenario: Scenario) -> dict[str, Any]:
    """As the command has it, which gives a beamformer the scene's array unasked."""
    node = describing.described(former)
    if node.get("array") in ("auto", describing.described(scenario.array())):
        del node["array"]
    if isinstance(former, PerTrial):
        node["function"] = describing.importable_name(former.function) or node["function"]
    return node


def from_objects(
    formers: Formers,
    scenario: Scenario,
    constraints: Constraints | Beam | None,
    settings: Mapping[str, Any],
    swept: Mapping[str, Any],
    fingerprint: Callable[[Any], identity.Fingerprints] = identity.of_code,
) -> Study:
    """`swept` has the keys that a sweep has set, with their values."""
    checks.require_known(settings, [*PLAN_KEYS, *OPTION_KEYS])
    plan = Plan(**{key: value for key, value in settings.items() if key in PLAN_KEYS})
    given = {key: value for key, value in settings.items() if key in OPTION_KEYS}
    options = StudyOptions(**given)
    if isinstance(constraints, Beam):
        wishes = describing.fields_of(constraints)
        constraints = _constraints(constraints, scenario)
    elif constraints:
        wishes = describing.undescribed(constraints)
    else:
        wishes = describing.fields_of(Beam())
    monte_carlo.prepared(formers, scenario, constraints, plan)
    options.check(formers, plan.snapshots)
    if options.tune:
        kept = [*options.tune_keep, *(key for key in swept if key.startswith("beamformers."))]
        for label, former in formers.items():
            kept += [f"beamformers.{label}.{key}" for key in changed_from_default(former)]
        options = replace(options, tune_keep=sorted(set(kept)))
    config = vars(plan) | describing.fields_of(options)
    config |= {
        "only": None,
        "angles": "azimuth",
        "figure": asdict(FigureOptions()),
        "constraints": wishes,
        "scenario": describing.fields_of(scenario),
        "beamformers": {str(label): _node(former, scenario) for label, former in formers.items()},
    }
    fingerprints: identity.Fingerprints = {}
    for kind in dict.fromkeys(kind for former in formers.values() for kind in _code_of(former)):
        fingerprints |= fingerprint(kind)
    overrides = [f"{key}={describing.as_override(value)}" for key, value in swept.items()]
    return Study(formers, scenario, constraints, plan, options, config, overrides, fingerprints)
