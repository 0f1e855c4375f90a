"""Running studies. Those that see the same data share one pass over it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch

from torchbeam.beamformers import auto
from torchbeam.beamformers.base import Beamformer
from torchbeam.reporting import files
from torchbeam.reporting.chart import Caption, title_of
from torchbeam.settings import notices
from torchbeam.simulation import monte_carlo
from torchbeam.simulation.memory import can_pair
from torchbeam.simulation.monte_carlo import Onlooker
from torchbeam.simulation.results import Simulation
from torchbeam.studies.options import OPTION_KEYS
from torchbeam.studies.record import Record
from torchbeam.studies.run import Run
from torchbeam.studies.study import Study

_NOT_OF_THE_DATA = ("beamformers", "only", "figure", "objective", "report", *OPTION_KEYS)


def data_key(config: dict[str, Any]) -> str | None:
    """Equal for the jobs that can share a pass; None for one that must run alone."""
    if config.get("backend") == "triton":
        return None  # Whether a kernel may be missing is judged over the whole of a study.
    deciding = {key: value for key, value in config.items() if key not in _NOT_OF_THE_DATA}
    return json.dumps(deciding, sort_keys=True, default=str)


def _divergence_notes(simulation: Simulation) -> list[str]:
    return [
        f"{label}: {curves.diverged_trials} of {curves.sinr.count} trials diverged, and count as "
        "an SINR of 0; lower its step or raise its bound"
        for label, curves in simulation.beamformers.items()
        if curves.diverged_trials
    ]


def captions_of(study: Study) -> dict[str, Caption]:
    known = monte_carlo.known_from(study.scenario)
    captions = {}
    for label, former in study.formers.items():
        given = study.captions.get(label, Caption(""))
        legend = given.legend or str(auto.filled(former, known).title)
        captions[label] = Caption(legend, given.panel)
    return captions


def _recorded(study: Study, simulation: Simulation) -> Run:
    doubts = [
        f"{label}: {doubt}"
        for label, curves in simulation.beamformers.items()
        for doubt in curves.warnings
    ]
    record = Record(
        study.config,
        captions_of(study),
        title_of(study.scenario, study.plan.trials),
        study.overrides,
        study.fingerprints,
        study.tuning,
        study.warnings + doubts + _divergence_notes(simulation),
        {"threads": torch.get_num_threads(), "versions": files.versions()},
    )
    return Run.of(simulation, record)


def warn_of(run: Run, subject: str = "") -> None:
    """Running says nothing, since the run may belong to a job whose turn is yet to come."""
    diverged = _divergence_notes(run)
    for note in run.record.warnings:
        notices.warn_as_written(subject + note, RuntimeWarning if note in diverged else UserWarning)


def run_alone(study: Study, onlooker: Onlooker) -> Run:
    arguments = (study.formers, study.scenario, study.constraints, study.plan)
    return _recorded(study, monte_carlo.run_pass(*arguments, onlooker))


def _same_as(study: Study, label: str) -> Any:
    """Equal for beamformers that give the same result."""
    node = study.config["beamformers"][str(label)]
    return label, json.dumps([node, study.fingerprints], sort_keys=True, default=str)


def run_together(studies: Sequence[Study], onlooker: Onlooker) -> list[Run]:
    """For studies of one `data_key`. A beamformer that several of them have runs once.

    An error does not tell whose it is, so the caller then runs them apart.
    """
    names: dict[Any, str] = {}
    everyone: dict[str, Beamformer] = {}
    own_names = []
    for number, study in enumerate(studies, 1):
        own = {}
        for label, former in study.formers.items():
            own[label] = names.setdefault(_same_as(study, label), f"{number}/{label}")
            everyone.setdefault(own[label], former)
        own_names.append(own)
    first = studies[0]
    if not can_pair(first.plan, len(everyone)):
        raise ValueError("too many curves for one pass")
    shared = monte_carlo.run_pass(everyone, first.scenario, first.constraints, first.plan, onlooker)
    runs = []
    for study, own in zip(studies, own_names, strict=True):
        curves = {label: shared.beamformers[name] for label, name in own.items()}
        cross_moments = shared.cross_moments and shared.cross_moments.of(own)
        part = replace(shared, beamformers=curves, cross_moments=cross_moments)
        runs.append(_recorded(study, part))
    return runs
