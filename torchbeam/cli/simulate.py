"""The `torchbeam` command."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchbeam.cli import jobs, launch, report, sweeping
from torchbeam.reporting import files, terminal
from torchbeam.runtime import workers
from torchbeam.studies.config import StudyConfig, objective_label, read_study

if TYPE_CHECKING:
    from torchbeam.simulation.monte_carlo import Onlooker
    from torchbeam.studies.run import Run
    from torchbeam.studies.study import Study

# What this process has tuned, for the later jobs of its sweep.
_tuned: dict[str, Any] = {}


def _ready(checked: StudyConfig, config: dict[str, Any], overrides: list[str]) -> "Study":
    """Built, and tuned if that is asked for."""
    from torchbeam.reporting import style
    from torchbeam.studies import running
    from torchbeam.studies.study import from_config
    from torchbeam.studies.tuning import fairly
    from torchbeam.studies.tuning.refining import ROUNDS

    study = from_config(checked, config, overrides)
    style.require_typesettable(running.captions_of(study).values(), checked.figure)
    is_shown = study.options.tune and workers.alone()
    with terminal.progress_bar("Tuning", len(ROUNDS), is_shown) as advance:
        return fairly.tuned(study, _tuned, partial(advance, 1))


@contextmanager
def _watched(study: "Study", stage: Path) -> Iterator["Onlooker"]:
    from torchbeam.simulation.monte_carlo import Onlooker
    from torchbeam.studies.live_board import LiveBoard

    total = study.plan.trials * study.plan.snapshots
    with (
        terminal.progress_bar("Simulating", total, workers.alone()) as advance,
        LiveBoard(stage) as board,
    ):
        progress = terminal.with_estimate(advance, total, "lower trials or snapshots")
        yield Onlooker(progress, board.show)


def _run_with(study: "Study", others: Mapping[Path, dict[str, Any]], stage: Path) -> list["Run"]:
    from torchbeam.studies import running

    studies = [study]
    for folder, config in others.items():
        studies.append(_ready(read_study(config), config, sweeping.overrides_of(folder)))
    with _watched(study, stage) as onlooker:
        return running.run_together(studies, onlooker)


def _simulate(checked: StudyConfig, config: dict[str, Any], stage: Path) -> str:
    """Run the study, write its files, and return its table."""
    from torchbeam.cli import company
    from torchbeam.studies import running
    from torchbeam.studies.run_files import Outcome, write_run
    from torchbeam.studies.run_text import run_text

    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    study = _ready(checked, config, list(hydra.overrides.task))
    if others := company.companions(folder, config):
        company.run_together({folder: config} | others, partial(_run_with, study, others, stage))
    if found := company.take(folder, config):
        run, outcome = found
    else:
        with _watched(study, stage) as onlooker:
            run = running.run_alone(study, onlooker)
        outcome = Outcome.of(run, run.record)
    running.warn_of(run)
    write_run(stage, outcome, folder.name, terminal.warnings_given)
    return run_text(run)


def _objective(config: dict[str, Any], summary: dict[str, Any]) -> float | None:
    label = objective_label(config)
    return None if label is None else summary["beamformers"][label]["final_sinr_db"]


def _report(folder: Path) -> None:
    print()
    report.report([folder], [], None)


def task(config: DictConfig) -> float | None:
    command = jobs.Command(read_study, _simulate, files.RUN_RESULTS, _objective)
    objective = jobs.run_job(command, config)
    if config.get("report") and not jobs.is_in_sweep():
        _report(Path(HydraConfig.get().runtime.output_dir))
    return objective


def main() -> None:
    _tuned.clear()
    with launch.guarded("simulate"), sweeping.reported(_report):
        launch.run_hydra(task, "simulate")
