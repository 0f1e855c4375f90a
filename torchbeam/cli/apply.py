"""The `torchbeam-apply` command."""

from pathlib import Path

from omegaconf import DictConfig

from torchbeam.cli import jobs, launch, sweeping
from torchbeam.cli.request import Request, read_request
from torchbeam.reporting import files

_FEW_CHANNELS = 16
_RESULTS = (
    files.SUMMARY,
    "config.yaml",
    "tensorboard",
    "output.npy",
    "output.wav",
    "weights.npy",
    "spectrum.npz",
)


def _apply(request: Request, config: jobs.Config, stage: Path) -> str:
    import torch

    from torchbeam.cli.apply_inputs import open_input
    from torchbeam.cli.apply_steps import apply_narrowband
    from torchbeam.cli.wideband_steps import apply_wideband, is_wideband
    from torchbeam.engine import threads
    from torchbeam.engine.devices import pick_device

    pick_device(request.device)
    recording = open_input(request)
    # The operators on a few channels are too small to share among threads.
    few = len(recording.channels) <= _FEW_CHANNELS
    with torch.inference_mode(), threads.torch_threads(1 if few else threads.count()):
        steps = apply_wideband if is_wideband(request, recording) else apply_narrowband
        return steps(request, recording, config, stage)


def task(config: DictConfig) -> None:
    jobs.run_job(jobs.Command(read_request, _apply, _RESULTS), config)


def main() -> None:
    with launch.guarded("apply"), sweeping.reported():
        launch.run_hydra(task, "apply")
