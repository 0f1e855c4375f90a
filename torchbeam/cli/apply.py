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
from torchbeam.settings.messages import Refusal, Remedy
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
    paths = keys.paths_of("input", config["input"])
    loading = keys.read_loading(config)
    node = checks.section(config, "beamformer")
    default = shipped.load("beamformer/block_robust_capon")
    with checks.within("beamformer."):
        components.precheck(node, loading.array.sensors)
    # Naming even the default beamformer asks a wideband run to use it.
    is_named = any(
        given.lstrip("+").startswith("beamformer") for given in HydraConfig.get().overrides.task
    )
    builder = partial(_build, node, default) if is_named or node != default else None
    listening = keys.read_listening(config, builder)
    with checks.within("tune."):
        tuning = checks.build(keys.Tuning, checks.section(config, "tune"))
    locating = {key: config[key] for key in keys.Locating.rules()}
    locating["track"] = locating["track"] or (listening.follow and listening.look is not None)
    checks.require("output", config["output"], checks.one_of("-") | checks.NOTHING)
    if config["output"] and config["input"] != "-":
        text = "output=- goes with input=-; a file's beam is written into the run's folder"
        raise Refusal(text, Remedy.to_leave_out("output"))
    paths = [] if config["input"] == "-" else paths
    return Request(paths, loading, tuning, keys.Locating(**locating), listening)


def _on_files(request: Request, stage: Path) -> tuple["Report", jobs.Config]:
    """Also gives the keys that were left to us, as they were chosen."""
    from torchbeam.recordings import calls
    from torchbeam.recordings.wideband.beam import method_of

    capture = calls.Capture(
        **vars(calls.open_capture(request.paths, request.loading, workers.alone()))
    )
    if request.tuning != keys.Tuning():
        capture = capture.tune(**vars(request.tuning))
    if request.listening.look is None:
        report = calls.locate_with(capture, request.locating)._report
        report.lines += ["", "To listen in one direction, add look=DEGREES."]
        return report, {}
    output = None if capture.is_covariance else stage / "output.npy"
    report = calls.listen_with(capture, request.listening, request.locating, output)._report
    return report, {"method": method_of(request.listening)} if capture.wideband else {}


def _apply(request: Request, config: jobs.Config, stage: Path) -> str:
    # They take a reading of the whole recording, and only a sweep asks for them later.
    known_by = {"fingerprints": identity.fingerprints(config)} if jobs.is_in_sweep() else {}

    def last_entries() -> dict[str, Any]:
        return {"warnings": terminal.warnings_given(), "config": config, **known_by}

    if request.paths:
        report, chosen = _on_files(request, stage)
        report.write(stage, last_entries, describing.as_yaml(config | chosen))
    else:
        from torchbeam.cli import live
        from torchbeam.recordings.applicability import check_live
        from torchbeam.reporting.live_files import LiveFiles

        check_live(request.loading, request.tuning, request.locating, request.listening)
        to_pipe = config["output"] == "-"
        live_files = LiveFiles(stage, to_pipe, last_entries, describing.as_yaml(config))
        report = live.listen(request.loading, request.listening, live_files)
    return printable("\n".join(report.lines))


def task(config: DictConfig) -> None:
    # Standard output then carries the beam, and nothing else.
    with redirect_stdout(sys.stderr) if config.get("output") == "-" else nullcontext():
        jobs.run_job(jobs.Command(_read_request, _apply, _RESULTS), config)


def main() -> None:
    with launch.guarded("apply"), sweeping.reported():
        launch.run_hydra(task, "apply")
