"""`load`, `locate` and `listen`: the way from a file to its sources, and to the signal of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchbeam.array import Array
from torchbeam.formats.opening import Input
from torchbeam.formats.writing import open_output
from torchbeam.recordings import applicability, describing, keys
from torchbeam.recordings.capture import Capture, open_capture
from torchbeam.recordings.findings import Scan
from torchbeam.recordings.narrowband import listening as narrowband_listening
from torchbeam.recordings.narrowband import locating as narrowband_locating
from torchbeam.recordings.preparation import prepare
from torchbeam.recordings.results import Listened, Located, Tracked
from torchbeam.recordings.tuning import Tunable
from torchbeam.recordings.wideband import listening as wideband_listening
from torchbeam.recordings.wideband import locating as wideband_locating
from torchbeam.runtime import devices, threads
from torchbeam.runtime.isolation import factory_settings, isolated
from torchbeam.settings import checks, messages, notices
from torchbeam.settings.plain import plain

# The operators on so few channels are too small to share among threads.
_FEW_CHANNELS = 16
_CAPTURE = checks.Rule("what tb.load gives", lambda v: isinstance(v, Capture))
_ARRAY = checks.Rule("a tb.Array", lambda v: v is None or isinstance(v, Array))


def _inputs_of(given: Any) -> list[Input]:
    if isinstance(given, torch.Tensor):
        return [given.numpy(force=True)]
    return [given] if isinstance(given, np.ndarray) else [*keys.paths_of("input", plain(given))]


@isolated
def load(
    input: Any,
    array: Array | None = None,
    *,
    positions_m: Any = None,
    progress: bool = False,
    **keywords: Any,
) -> Tunable:
    """Open a file, a list or a pattern of files, or samples [snapshots, m] in memory.

    `array` is in wavelengths; `positions_m`, an array or a file, in metres. Any other key of
    `torchbeam-apply` that describes the input is a keyword, without its `read.` or `array.`.
    The samples are read only when they are needed, and surveyed only once.

    >>> load(np.ones((100, 4), complex), Array.ula(4), sample_rate=1e6)
    Capture(x [100, 4] as 100 snapshots of 4 channels at 1e+06 Hz, narrowband)
    """
    with messages.addressed_to(messages.LIBRARY), notices.gathered() as warnings:
        checks.require("array", array, _ARRAY)
        config = keys.as_config(keywords, keys.Loading)
        by_unit = {"wavelengths": array and array.positions, "metres": positions_m}
        for unit, positions in by_unit.items():
            if positions is not None and config["array"].get("positions") is not None:
                raise ValueError("give only one of array, positions_m and positions")
            if positions is not None:
                config["array"] |= {"positions": plain(positions), "unit": unit}
        capture = open_capture(_inputs_of(input), keys.read_loading(config), progress)
    capture.warnings[:] = warnings
    return Tunable(**vars(capture))


@contextmanager
def at_work(capture: Capture) -> Iterator[list[str]]:
    """Gives the warnings that bear on the result."""
    shown = capture if isinstance(capture, Capture | str) else type(capture)
    checks.require("capture", shown, _CAPTURE)
    torch_threads = 1 if capture.array.sensors <= _FEW_CHANNELS else threads.count()
    with (
        factory_settings(),
        messages.addressed_to(messages.LIBRARY),
        notices.gathered() as warnings,
        torch.inference_mode(),
        threads.torch_threads(torch_threads),
    ):
        notices.note(capture.warnings)
        yield warnings


def _scan(capture: Capture, locating: keys.Locating) -> Scan:
    steps = wideband_locating if capture.wideband else narrowband_locating
    return steps.locate(prepare(capture), locating)


def locate_with(capture: Capture, locating: keys.Locating) -> Located:
    with at_work(capture) as warnings:
        applicability.check_locating(capture, locating)
        scan = capture.once(_scan, locating)
        report = describing.located(prepare(capture), scan)
    peaks = scan.peaks
    bands_hz = np.reshape([peak.band_hz for peak in peaks if peak.band_hz], (-1, 2))
    return Located(
        warnings,
        report,
        azimuth_deg=np.array([peak.azimuth_deg for peak in peaks], float),
        elevation_deg=np.array([peak.elevation_deg for peak in peaks], float),
        power_db=np.array([peak.power_db for peak in peaks], float),
        notes=[peak.note for peak in peaks],
        offset_hz=bands_hz[:, 0] if locating.by_frequency else None,
        bandwidth_hz=bands_hz[:, 1] if locating.by_frequency else None,
    )


@isolated
def locate(
    capture: Capture,
    *,
    method: str = "capon",
    sources: int | None = None,
    smoothing: int = 1,
    by_frequency: bool = False,
) -> Located:
    """Find the sources: `.azimuth_deg`, `.elevation_deg` and `.power_db`, the strongest first.

    For close narrowband sources `method` is "music", or on an even line "esprit". They count the
    `sources` unless told, and on a line tell echoes apart by `smoothing` over so many subarrays.
    `by_frequency` lists the emitters of a band, with `.offset_hz` and `.bandwidth_hz`.
    Sound can be told its `sources` too. `.look_deg` is what `listen` takes, in any `angles`.
    Like every result here it has `.warnings`, `.summary`, `.plot()` and `.save(folder)`.
    """
    with messages.addressed_to(messages.LIBRARY):
        locating = keys.Locating(
            locate=method, sources=plain(sources), smoothing=smoothing, by_frequency=by_frequency
        )
    return locate_with(capture, locating)


@isolated
def track(capture: Capture, *, track_step: int | None = None) -> Tracked:
    """Each source over time: `.azimuth_deg` [tracks, steps], NaN where it is absent.

    `.snapshots` are the middles of the steps, which are about `track_step` snapshots long.
    """
    with at_work(capture) as warnings:
        scan = capture.once(_scan, keys.Locating(track=True, track_step=track_step))
        report = describing.located(prepare(capture), scan)
    assert scan.tracks
    return Tracked(warnings, report, *(values.copy() for values in scan.tracks))


def listen_with(
    capture: Capture, listening: keys.Listening, locating: keys.Locating, path: Path | None
) -> Listened:
    with at_work(capture) as warnings:
        applicability.check_locating(capture, locating)
        look = applicability.checked_look(capture, listening)
        if path and capture.is_covariance:
            raise messages.needless("the input is a covariance, which has no signal", "output")
        steps = wideband_listening if capture.wideband else narrowband_listening
        facts = capture.recording.facts
        with open_output(path, capture.snapshots, not capture.is_sound, facts) as output:
            prepared = prepare(capture)
            scan = capture.once(_scan, locating)
            work = partial(steps.listen, prepared, scan, listening, look, output)
            beam = devices.run_on(listening.device, work, listening.backend)
        report = describing.listened(prepared, scan, beam, output.samples)
    weights = report.arrays["weights.npy"]
    return Listened(warnings, report, output.samples, capture.sample_rate, weights)


@isolated
def listen(
    capture: Capture,
    look: float,
    elevation_deg: float = 0.0,
    *,
    beamformer: Any = None,
    output: str | os.PathLike[str] | None = None,
    track_step: int | None = None,
    **keywords: Any,
) -> Listened:
    """The signal from the azimuth `look`, in degrees: `.output`, `.sample_rate` and `.weights`.

    `output` names a new .npy, .wav, SigMF or raw file to write it to, in flat memory; `.output`
    then maps that file. Any other key of `torchbeam-apply` that is about listening is a keyword:
    `method`, `follow`, `distance_m`, `lead_in`, `nulls_deg` and so on.
    """
    with messages.addressed_to(messages.LIBRARY):
        checks.require("look", plain(look), checks.FINITE)
        config = keys.as_config(
            keywords | {"look": look, "elevation_deg": elevation_deg}, keys.Listening
        )
        listening = keys.read_listening(config, beamformer)
        locating = keys.Locating(track=listening.follow, track_step=track_step)
    path = None if output is None else Path(output).expanduser()
    return listen_with(capture, listening, locating, path)
