"""The `torchbeam` command."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchbeam.angles import Angles
from torchbeam.cli import hydra_setup, jobs, launch, sweeping, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.study import Study, read_study
from torchbeam.reporting import files, terminal
from torchbeam.settings import checks

if TYPE_CHECKING:
    from torchbeam.beamformers.base import Beamformer
    from torchbeam.cli.company import Entrant
    from torchbeam.reporting.chart import Caption
    from torchbeam.simulation.results import Simulation

_RESULTS = (files.SUMMARY, "curves.csv", "config.yaml", "tensorboard", "beampattern.npz") + tuple(
    f"{stem}.{kind}" for stem in ("sinr", "beampattern") for kind in ("png", "pdf")
)


def _beamformers(study: Study) -> dict[str, "Beamformer"]:
    scenario, formers = study.scenario, {}
    known = {"noise_power": scenario.noise_power, "elevation_deg": scenario.elevation_deg}
    array = scenario.array()
    for label, entry in study.entries.items():
        with checks.within(f"beamformers.{label}."):
            formers[label] = build_beamformer(entry.node, scenario.modulation, array=array, **known)
    return formers


def _run(study: Study, formers: Mapping[str, "Beamformer"]) -> "Simulation":
    from torchbeam.simulation.monte_carlo import simulate

    plan, scenario, array = study.plan, study.scenario, study.scenario.array()
    settings = vars(plan)
    if not workers.alone():
        settings = settings | {"device": workers.device_for(plan.device, HydraConfig.get().job.num)}
    beam = Angles.of(array, study.angles).beam(study.beam)
    constraints = beam.constraints(array, scenario.look_deg, scenario.elevation_deg)
    total = plan.trials * plan.snapshots
    with terminal.progress_bar("Simulating", total, workers.alone()) as advance:
        progress = terminal.with_estimate(advance, total, "lower trials or snapshots")
        return simulate(formers, scenario, constraints=constraints, progress=progress, **settings)


def _captions(study: Study, formers: Mapping[str, "Beamformer"]) -> dict[str, "Caption"]:
    from torchbeam.reporting import style
    from torchbeam.reporting.chart import Caption

    captions = {}
    for label, entry in study.entries.items():
        captions[label] = Caption(entry.legend or formers[label].title, entry.panel)
        for text in captions[label] if study.figure.math else ():
            style.require_typesettable(text)
    return captions


def _prepare(study: Study) -> "Entrant":
    from torchbeam.cli.company import Entrant
    from torchbeam.studies.simulation_files import Outcome

    formers = _beamformers(study)
    captions = _captions(study, formers)
    return Entrant(formers, lambda run: Outcome(run, captions, study.angles, study.figure))


def _simulate(study: Study, config: dict[str, Any], stage: Path) -> str:
    """Run the study, write its files, and return its table."""
    from torchbeam.cli import company
    from torchbeam.studies import board
    from torchbeam.studies.simulation_files import simulation_table, write_simulation

    hydra, (formers, outcome_of) = HydraConfig.get(), _prepare(study)
    folder = Path(hydra.runtime.output_dir)
    if others := company.companions(folder, config):
        together = {folder: config} | others
        company.run_together(together, lambda c: _prepare(read_study(c)), partial(_run, study))
    outcome = company.take_outcome(folder, config) or outcome_of(_run(study, formers))

    swept = sweeping.swept_overrides(folder)
    job = board.Job(
        folder.name, config, hydra_setup.as_yaml(config), list(hydra.overrides.task), swept
    )
    write_simulation(stage, outcome, job)
    return simulation_table(outcome.run)


def task(config: DictConfig) -> None:
    jobs.run_job(jobs.Command(read_study, _simulate, _RESULTS), config)


def main() -> None:
    with launch.guarded("simulate"), sweeping.reported("torchbeam-report"):
        launch.run_hydra(task, "simulate")
