"""Listening to samples as they arrive. Nothing is surveyed or repaired, and nothing piles up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine
from torchbeam.array import Array
from torchbeam.constraints import FeasibleSet
from torchbeam.formats.facts import Facts
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.pipes import Pipe
from torchbeam.metrics import has_diverged
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.calls import at_work
from torchbeam.recordings.capture import Capture, open_capture
from torchbeam.recordings.choice import former_of
from torchbeam.recordings.gains import gains_of
from torchbeam.recordings.keys import Listening, Loading
from torchbeam.recordings.wideband.listener import Listener
from torchbeam.recordings.wideband.listening import TITLES
from torchbeam.reporting.recording_files import Report
from torchbeam.runtime.devices import pick_device
from torchbeam.settings import checks, notices

_LEAD_IN = 2000
_NEED_THE_WHOLE = ("start", "count", "remove_dc", "delays", "drift", "balance_iq")
_DIVERGED = "beamformer: it diverged on this data; change its step or bound, or leave it out"


@dataclass
class _Beam:
    title: str
    push: Callable[[Tensor], Tensor]  # [m, n] -> samples
    finish: Callable[[], Tensor]
    weights: Callable[[], Tensor]
    headroom: float  # a source's amplitude in the output, over that at one sensor


def _check(loading: Loading, keys: Listening, others: list[str]) -> None:
    whole = [
        *others,
        *loading.changed(_NEED_THE_WHOLE),
        *keys.changed(("follow", "look_search_deg")),
    ]
    whole += [f"method={keys.method}"] * (keys.method not in ("auto", "causal", "per_bin"))
    if whole:
        raise ValueError(
            f"{whole[0]} needs the whole recording; leave it out, or give a file as input"
        )
    if keys.look is None:
        raise ValueError("finding sources needs the whole recording; with input=-, give look")
    loading.read.require_only(("datatype",), "a pipe")
    for key in ("analytic", "capture", "layout"):
        if getattr(loading.read, key) != getattr(ReadOptions, key):
            raise ValueError(f"read.{key} has no meaning for a pipe; leave it out")


def _capture(pipe: Pipe, opening: np.ndarray, loading: Loading) -> Capture:
    """Of the opening, so that the array and the channels are judged as for a file."""
    placement = loading.array
    if placement.unit == "metres" and not placement.frequency_hz:
        placement = replace(placement, frequency_hz=pipe.frequency_hz)
    options = ReadOptions(sensor_axis=0, channels=len(opening), sample_rate=pipe.sample_rate)
    samples = np.nan_to_num(opening if pipe.is_complex else opening.real)
    return open_capture([samples], replace(loading, read=options, array=placement), False)


def _narrowband(capture: Capture, array: Array, keys: Listening, look: Any, x: Tensor) -> _Beam:
    keys.warn_if_set(("method", "look_distance"), "without wideband=true")
    former = former_of(keys, array, [], lambda _: "estimate")
    wishes = capture.angles.beam(keys.constraints).constraints(array, *look)
    feasible = FeasibleSet.of(wishes).to(x.device, x.dtype)
    with checks.within("beamformer: "):
        former.check(feasible)
        stream = engine.open_stream(former, feasible, 1, backend=keys.backend)
    pilot = engine.pilot_snapshots(former, array.sensors)
    stream.start_bound(x.T[None, :pilot] if pilot else None)
    if len(lead := x.T[: _LEAD_IN if isinstance(keys.lead_in, str) else keys.lead_in]):
        stream.advance(lead.unsqueeze(1))

    def push(block: Tensor) -> Tensor:
        output = block.new_empty(block.shape[1], 1)
        stream.advance(block.T.unsqueeze(1), output)
        if has_diverged(stream.weights(), feasible.quiescent):
            raise ValueError(_DIVERGED)
        return output[:, 0]

    return _Beam(
        former.title, push, lambda: x[0, :0], lambda: stream.weights()[0], math.sqrt(array.sensors)
    )


def _wideband(capture: Capture, array: Array, keys: Listening, look: Any, x: Tensor) -> _Beam:
    assert capture.setting
    keys.warn_if_set(("lead_in", "constraints"), "on this wideband run")
    is_per_bin = keys.method == "per_bin" or (keys.method == "auto" and keys.beamformer is not None)
    keys.warn_if_set(() if is_per_bin else ("beamformer", "backend"), "with method=causal")
    former = former_of(keys, array, [], "estimate") if is_per_bin else None
    setting, aim = replace(capture.setting, array=array), (look[0], look[1], keys.look_distance)
    listener = Listener(setting, aim, x.new_ones(1, len(x)), former, True, keys.backend)
    return _Beam(
        f"{former.title} in each bin" if former else TITLES["causal"],
        lambda block: listener.push(block[None])[0],
        lambda: listener.finish()[0],
        lambda: listener.method.weights[0],
        1.0,
    )


def listen(
    descriptor: int,
    write: Callable[[bytes], Any],
    loading: Loading,
    keys: Listening,
    others: list[str],
) -> Report:
    """`others` are further keys that were given, and need a whole recording."""
    _check(loading, keys, others)
    board = loading.array.board
    pipe = Pipe(descriptor, loading.read, board.channels if board else loading.array.sensors)
    blocks = pipe.blocks(max(keys.lead_in, 64) if isinstance(keys.lead_in, int) else _LEAD_IN)
    if (opening := next(blocks, None)) is None:
        raise ValueError("no samples came on standard input; check the program that sends them")
    capture = _capture(pipe, opening, loading)
    names, dropped = capture.recording.channels, dict.fromkeys(loading.drop, "asked for")
    calibration = Calibration(
        names, gains_of(capture), np.zeros(len(names)), loading.conjugate, dropped
    )
    dtype, device = (
        opening.dtype if keys.dtype == "auto" else np.dtype(keys.dtype),
        pick_device(keys.device, keys.backend),
    )

    def calibrated() -> Iterator[Tensor]:
        for block in chain([opening], blocks):
            block = block if names == list(range(len(block))) else block[names]
            if (
                loading.read.bad_samples == "refuse"
                and not np.isfinite(block.view(block.real.dtype)).all()
            ):
                raise ValueError(
                    "a sample is NaN or infinite; read.bad_samples=skip passes over such"
                )
            block = calibration.samples(block).astype(dtype, copy=False)
            yield torch.from_numpy(block if pipe.is_complex else block.real).to(device)

    look = capture.angles.azimuth(keys.look or 0, "look"), float(keys.look_elevation)
    array, done, ending = (
        Array(capture.array.positions[calibration.kept]),
        0,
        "the end of the input",
    )
    with at_work(capture):
        samples = calibrated()
        first = next(samples)
        beam = (_wideband if capture.setting else _narrowband)(capture, array, keys, look, first)

        def send(y: Tensor) -> None:
            nonlocal done
            if not y.sum().isfinite():
                raise ValueError(_DIVERGED)
            write(pipe.encoded(y.cpu().numpy(), beam.headroom))
            done += len(y)

        try:
            for block in chain([first], samples):
                send(beam.push(block))
            send(beam.finish())
        except KeyboardInterrupt:
            ending = "an interruption"
        except BrokenPipeError:
            ending = "the reader"
        last = beam.weights().cpu().numpy()
    if pipe.clipped:
        notices.warn(f"{pipe.clipped} values of the output were clipped; lower the input's gain")
    weights = np.zeros((*last.shape[:-1], len(names)), last.dtype)
    weights[..., calibration.kept] = last
    summary = {"beamformer": beam.title, "look_deg": look[0], "look_elevation_deg": look[1]}
    summary |= {
        "snapshots": done,
        "ended_by": ending,
        "datatype": pipe.datatype,
        "sample_rate": pipe.sample_rate,
    }
    line = f"{beam.title} at {keys.look:g} deg: {done} snapshots, ended by {ending}."
    return Report(Facts(pipe.datatype, pipe.sample_rate), summary, [line], {"weights.npy": weights})
