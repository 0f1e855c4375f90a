"""The `torchbeam-apply` command."""

from pathlib import Path

from omegaconf import DictConfig

from torchbeam.cli import jobs, launch, sweeping
from torchbeam.cli.request import Request, read_request
from torchbeam.reporting import files

_RESULTS = (
    files.SUMMARY,
    "config.yaml",
    "tensorboard",
    "output.npy",
    "weights.npy",
    "spectrum.npz",
)


def _apply(request: Request, config: jobs.Config, stage: Path) -> str:
    from torchbeam.cli.apply_steps import apply

    return apply(request, config, stage)


def task(config: DictConfig) -> None:
    jobs.run_job(jobs.Command(read_request, _apply, _RESULTS), config)


def main() -> None:
    with launch.guarded("apply"), sweeping.reported():
        launch.run_hydra(task, "apply")
