"""The `torchbeam` command."""

import json
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from torchbeam import checks
from torchbeam.cli import hydra_setup, launch, sweeping, workers
from torchbeam.cli.components import build_beamformer
from torchbeam.cli.study import Study, read_study
from torchbeam.reporting import files, launches, terminal

_RESULTS = (files.SUMMARY, "curves.csv", "config.yaml", "tensorboard") + tuple(
    f"{stem}.{kind}" for stem in ("sinr", "beampattern") for kind in ("png", "pdf")
)


def _simulate(study: Study, config: dict[str, Any], stage: Path, in_sweep: bool) -> str:
    """Run the study, write its files, and return its table."""
    from torchbeam.simulation.monte_carlo import simulate

    plan, scenario, hydra = study.plan, study.scenario, HydraConfig.get()
    array, formers = scenario.array(), {}
    for label, entry in study.entries.items():
        with checks.within(f"beamformers.{label}."):
            formers[label] = build_beamformer(
                entry.node, array=array, noise_power=scenario.noise_power, elevation_deg=0.0
            )
    settings = (
        vars(plan) | {"device": workers.device_for(plan.device, hydra.job.num)}
        if in_sweep
        else vars(plan)
    )
    constraints = study.beam.constraints(array, scenario.look_deg)
    with terminal.progress_bar(
        "Simulating", plan.trials * plan.snapshots, workers.alone()
    ) as advance:
        run = simulate(formers, scenario, constraints=constraints, progress=advance, **settings)

    from torchbeam.reporting.simulation_files import simulation_table, write_simulation
    from torchbeam.reporting.sinr_figure import Caption

    captions = {k: Caption(e.legend or formers[k].title, e.panel) for k, e in study.entries.items()}
    overrides = list(hydra.overrides.task)
    write_simulation(stage, run, captions, config, hydra_setup.as_yaml(config), overrides)
    return simulation_table(run)


def _run(config: dict[str, Any], folder: Path, in_sweep: bool) -> str:
    study = read_study(config)
    with files.staged(
        folder, "hydra.sweep.dir" if in_sweep else "hydra.run.dir", _RESULTS
    ) as stage:
        return _simulate(study, config, stage, in_sweep)


def _has_finished(config: dict[str, Any], folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / files.SUMMARY).read_bytes())["config"]
        return hydra_setup.digest(earlier) == hydra_setup.digest(config)
    return False


def _run_in_sweep(config: DictConfig, folder: Path) -> None:
    """A failure is written down, not raised, since Hydra would stop launching jobs."""
    error_file = folder / launches.ERROR
    error_file.unlink(missing_ok=True)
    try:
        values = hydra_setup.as_dict(config)
        if _has_finished(values, folder):
            print(f"{folder.name}: skipped, already finished", flush=True)
            return
        with launch.plain_warnings():
            print(f"\n{folder.name}\n{_run(values, folder, in_sweep=True)}\n", flush=True)
    except launch.MENDABLE as error:
        error_file.write_text(launch.explain(error) + "\n", encoding="utf-8")
    except Exception as error:
        error_file.write_text(f"{error!r}\n\n{traceback.format_exc()}", encoding="utf-8")


def task(config: DictConfig) -> None:
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode == RunMode.MULTIRUN:
        _run_in_sweep(config, folder)
        return
    with launch.removed_if_empty(folder):
        print(_run(hydra_setup.as_dict(config), folder, in_sweep=False))
    terminal.say_where(folder)


def main() -> None:
    with launch.guarded("simulate"), sweeping.reported():
        launch.run_hydra(task, "simulate")
