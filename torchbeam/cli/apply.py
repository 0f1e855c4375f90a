"""The `torchbeam-apply` command: a config in, the library's calls, and files and text out."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchbeam.cli import components, hydra_setup, jobs, launch, sweeping, workers
from torchbeam.recordings import keys
from torchbeam.reporting import files, terminal
from torchbeam.settings import added_keys, checks, shipped
from torchbeam.settings.text import printable

_RESULTS = [files.SUMMARY, "config.yaml", "tensorboard", "weights.npy", "spectrum.npz"]
_RESULTS += ["output.npy", "output.wav"]
Request = tuple[list[Path], keys.Loading, keys.Listening]


def _build(node: dict[str, Any], default: dict[str, Any], **known: Any) -> Any:
    """Setting _target_ leaves the default's keys behind, which another class may lack."""
    fields = dataclasses.fields(components.find_class(node["_target_"]))
    own = {"_target_", *(field.name for field in fields)}
    given = {k: v for k, v in node.items() if k in own or (k, v) not in default.items()}
    return components.build_beamformer(given, **known)


def _read_request(config: jobs.Config) -> Request:
    config = added_keys.filled(config, added_keys.APPLY)
    checks.require_keys(
        config, [*shipped.load("apply").keys() - {"hydra"}, "constraints", "beamformer"]
    )
    paths, loading = keys.paths_of("input", config["input"]), keys.read_loading(config)
    node, default = (
        checks.section(config, "beamformer"),
        shipped.load("beamformer/block_robust_capon"),
    )
    with checks.within("beamformer."):
        components.precheck(node, loading.array.sensors)
    # Naming even the default beamformer asks a wideband run to use it.
    is_named = any(
        given.lstrip("+").startswith("beamformer") for given in HydraConfig.get().overrides.task
    )
    former = partial(_build, node, default) if is_named or node != default else None
    return paths, loading, keys.read_listening(config, former)


def _apply(request: Request, config: jobs.Config, stage: Path) -> str:
    from torchbeam.recordings import calls
    from torchbeam.recordings.wideband.listening import method_of

    paths, loading, listening = request
    capture, rerun = calls.open_capture(paths, loading, workers.alone()), config
    if listening.look is None:
        report = calls.locate(capture)._report
        report.lines += ["", "To listen in one direction, add look=DEGREES."]
    else:
        report = calls.listen_with(capture, listening, stage / "output.npy")._report
        rerun = config | {"method": method_of(listening)} if capture.setting else config
    report.write(
        stage,
        lambda: {"warnings": terminal.warnings_given(), "config": config},
        hydra_setup.as_yaml(rerun),
    )
    return printable("\n".join(report.lines))


def task(config: DictConfig) -> None:
    jobs.run_job(jobs.Command(_read_request, _apply, _RESULTS), config)


def main() -> None:
    with launch.guarded("apply"), sweeping.reported():
        launch.run_hydra(task, "apply")
