"""The `torchbeam-apply` command: a config in, the library's calls, and files and text out."""

import dataclasses
import sys
from contextlib import nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from torchbeam.cli import jobs, launch, sweeping
from torchbeam.recordings import keys
from torchbeam.reporting import files, terminal
from torchbeam.runtime import workers
from torchbeam.settings import added_keys, checks, shipped
from torchbeam.settings.text import printable
from torchbeam.studies import components, describing, identity

if TYPE_CHECKING:
    from torchbeam.reporting.recording_files import Report

_RESULTS = [files.SUMMARY, "config.yaml", "tensorboard", "weights.npy", "spectrum.npz"]
_RESULTS += ["output.npy", "output.wav", "output.bin"]


class Request(NamedTuple):
    paths: list[Path]  # none for standard input
    loading: keys.Loading
    tuning: keys.Tuning
    locating: keys.Locating
    listening: keys.Listening


def _build(node: dict[str, Any], default: dict[str, Any], known: dict[str, Any]) -> Any:
    """Setting _target_ leaves the default's keys behind, which another class may lack."""
    fields = dataclasses.fields(components.find_class(node["_target_"]))
    own = {"_target_", *(field.name for field in fields)}
    given = {k: v for k, v in node.items() if k in own or (k, v) not in default.items()}
    return components.build_beamformer(given, known)


def _read_request(config: jobs.Config) -> Request:
    config = added_keys.filled(config, added_keys.APPLY)
    checks.require_keys(
        config, [*shipped.load("apply").keys() - {"hydra"}, "constraints", "beamformer"]
    )
    checks.require("max_jobs", config["max_jobs"], checks.COUNT)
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
    listening = keys.read_listening(config, former)
    with checks.within("tune."):
        tuning = checks.build(keys.Tuning, checks.section(config, "tune"))
    finding = {key: config[key] for key in keys.Locating.rules()}
    finding["track"] = finding["track"] or (listening.follow and listening.look is not None)
    checks.require("output", config["output"], checks.one_of("-") | checks.NOTHING)
    if config["output"] and config["input"] != "-":
        raise ValueError(
            "output=- goes with input=-; a file's beam is written into the run's folder"
        )
    paths = [] if config["input"] == "-" else paths
    return Request(paths, loading, tuning, keys.Locating(**finding), listening)


def _live(request: Request, to_pipe: bool, stage: Path) -> "Report":
    from torchbeam.recordings import live

    others = [f"tune.{key}" for key in request.tuning.changed(vars(request.tuning))]
    others += request.listening.changed(["follow"]) + request.locating.changed(
        vars(request.locating)
    )
    with open(
        1 if to_pipe else stage / "output.bin", "wb", buffering=0, closefd=not to_pipe
    ) as file:  # noqa: PTH123

        def write(content: bytes) -> None:
            rest = memoryview(content)
            while rest:
                rest = rest[file.write(rest) or 0 :]

        return live.listen(0, write, request.loading, request.listening, others)


def _apply(request: Request, config: jobs.Config, stage: Path) -> str:
    from torchbeam.recordings import calls
    from torchbeam.recordings.wideband.listening import method_of

    (paths, loading, tuning, locating, listening), rerun = request, config
    # They take a reading of the whole recording, and only a sweep asks for them later.
    known_by = {"fingerprints": identity.fingerprints(config)} if jobs.is_in_sweep() else {}
    if not paths:
        report = _live(request, config["output"] == "-", stage)
    else:
        capture = calls.Tunable(**vars(calls.open_capture(paths, loading, workers.alone())))
        capture = capture.tune(**vars(tuning)) if tuning != keys.Tuning() else capture
        if listening.look is None:
            report = calls.locate_with(capture, locating)._report
            report.lines += ["", "To listen in one direction, add look=DEGREES."]
        else:
            report = calls.listen_with(capture, listening, locating, stage / "output.npy")._report
            rerun = config | {"method": method_of(listening)} if capture.setting else config
    report.write(
        stage,
        lambda: {"warnings": terminal.warnings_given(), "config": config, **known_by},
        describing.as_yaml(rerun),
    )
    return printable("\n".join(report.lines))


def task(config: DictConfig) -> None:
    # Standard output then carries the beam, and nothing else.
    with redirect_stdout(sys.stderr) if config.get("output") == "-" else nullcontext():
        jobs.run_job(jobs.Command(_read_request, _apply, _RESULTS), config)


def main() -> None:
    with launch.guarded("apply"), sweeping.reported():
        launch.run_hydra(task, "apply")
