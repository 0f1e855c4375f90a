"""The `torchbeam` command."""

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchbeam import checks
from torchbeam.cli import hydra_setup, jobs, launch, sweeping, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.study import Study, read_study
from torchbeam.reporting import files, terminal

_RESULTS = (files.SUMMARY, "curves.csv", "config.yaml", "tensorboard") + tuple(
    f"{stem}.{kind}" for stem in ("sinr", "beampattern") for kind in ("png", "pdf")
)


def _simulate(study: Study, config: dict[str, Any], stage: Path) -> str:
    """Run the study, write its files, and return its table."""
    from torchbeam.simulation.monte_carlo import simulate

    plan, scenario, hydra = study.plan, study.scenario, HydraConfig.get()
    array, formers = scenario.array(), {}
    for label, entry in study.entries.items():
        with checks.within(f"beamformers.{label}."):
            formers[label] = build_beamformer(
                entry.node,
                array=array,
                noise_power=scenario.noise_power,
                elevation_deg=scenario.elevation_deg,
            )
    settings = vars(plan)
    if not workers.alone():
        settings = settings | {"device": workers.device_for(plan.device, hydra.job.num)}
    constraints = study.beam.constraints(array, scenario.look_deg, scenario.elevation_deg)
    with terminal.progress_bar(
        "Simulating", plan.trials * plan.snapshots, workers.alone()
    ) as advance:
        run = simulate(formers, scenario, constraints=constraints, progress=advance, **settings)

    from torchbeam.reporting.simulation_files import simulation_table, write_simulation
    from torchbeam.reporting.sinr_figure import Caption

    captions = {k: Caption(e.legend or formers[k].title, e.panel) for k, e in study.entries.items()}
    overrides, job = list(hydra.overrides.task), Path(hydra.runtime.output_dir).name
    write_simulation(stage, run, captions, config, hydra_setup.as_yaml(config), overrides, job)
    return simulation_table(run)


def task(config: DictConfig) -> None:
    jobs.run_job(jobs.Command(read_study, _simulate, _RESULTS), config)


def main() -> None:
    with launch.guarded("simulate"), sweeping.reported("torchbeam-report"):
        launch.run_hydra(task, "simulate")
