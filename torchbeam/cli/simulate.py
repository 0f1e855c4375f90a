"""The `torchbeam` command."""

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchbeam.angles import Angles
from torchbeam.cli import hydra_setup, jobs, launch, sweeping, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.study import Study, read_study
from torchbeam.reporting import files, terminal
from torchbeam.settings import checks

_RESULTS = (files.SUMMARY, "curves.csv", "config.yaml", "tensorboard") + tuple(
    f"{stem}.{kind}" for stem in ("sinr", "beampattern") for kind in ("png", "pdf")
)


def _simulate(study: Study, config: dict[str, Any], stage: Path) -> str:
    """Run the study, write its files, and return its table."""
    from torchbeam.reporting import style
    from torchbeam.reporting.chart import Caption
    from torchbeam.simulation.monte_carlo import simulate
    from torchbeam.studies import board
    from torchbeam.studies.simulation_files import simulation_table, write_simulation

    plan, scenario, hydra = study.plan, study.scenario, HydraConfig.get()
    array, formers, captions = scenario.array(), {}, {}
    known = {"noise_power": scenario.noise_power, "elevation_deg": scenario.elevation_deg}
    for label, entry in study.entries.items():
        with checks.within(f"beamformers.{label}."):
            formers[label] = build_beamformer(entry.node, scenario.modulation, array=array, **known)
        captions[label] = Caption(entry.legend or formers[label].title, entry.panel)
        for text in captions[label] if study.figure.math else ():
            style.require_typesettable(text)
    settings = vars(plan)
    if not workers.alone():
        settings = settings | {"device": workers.device_for(plan.device, hydra.job.num)}
    angles = Angles.of(array, study.angles)
    constraints = angles.beam(study.beam).constraints(
        array, scenario.look_deg, scenario.elevation_deg
    )
    total = plan.trials * plan.snapshots
    with terminal.progress_bar("Simulating", total, workers.alone()) as advance:
        progress = terminal.with_estimate(advance, total, "lower trials or snapshots")
        run = simulate(formers, scenario, constraints=constraints, progress=progress, **settings)

    folder = Path(hydra.runtime.output_dir)
    swept = sweeping.swept_overrides(folder)
    job = board.Job(
        folder.name, config, hydra_setup.as_yaml(config), list(hydra.overrides.task), swept
    )
    with style.using(study.figure):
        write_simulation(stage, run, captions, angles, job)
    return simulation_table(run)


def task(config: DictConfig) -> None:
    jobs.run_job(jobs.Command(read_study, _simulate, _RESULTS), config)


def main() -> None:
    with launch.guarded("simulate"), sweeping.reported("torchbeam-report"):
        launch.run_hydra(task, "simulate")
