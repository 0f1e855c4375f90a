"""`load`, `locate` and `listen`: the way from a file to its sources, and to the signal of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchbeam.array import Array
from torchbeam.formats.writing import open_output
from torchbeam.recordings import describing, keys
from torchbeam.recordings.capture import Capture, open_capture
from torchbeam.recordings.findings import Scan
from torchbeam.recordings.narrowband import listening as narrowband_listening
from torchbeam.recordings.narrowband import locating as narrowband_locating
from torchbeam.recordings.preparation import prepared
from torchbeam.recordings.results import Listened, Located, Tracked
from torchbeam.recordings.tuning import Tunable
from torchbeam.recordings.wideband import listening as wideband_listening
from torchbeam.recordings.wideband import locating as wideband_locating
from torchbeam.runtime import devices, threads
from torchbeam.runtime.isolation import factory_settings, isolated
from torchbeam.settings import checks, notices
from torchbeam.settings.plain import plain

# The operators on so few channels are too small to share among threads.
_FEW_CHANNELS = 16
_CAPTURE = checks.Rule("what tb.load gives", lambda v: isinstance(v, Capture))
_ARRAY = checks.Rule("a tb.Array", lambda v: v is None or isinstance(v, Array))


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
    with notices.gathered() as said:
        checks.require("array", array, _ARRAY)
        config = keys.as_config(keywords, keys.Loading)
        units = {"wavelengths": array and array.positions, "metres": positions_m}
        for unit, positions in units.items():
            if positions is not None and config["array"].get("positions") is not None:
                raise ValueError("give only one of array, positions_m and positions")
            if positions is not None:
                config["array"] |= {"positions": plain(positions), "unit": unit}
        sources: list[Any] = [input.numpy(force=True) if isinstance(input, torch.Tensor) else input]
        if not isinstance(sources[0], np.ndarray):
            sources = keys.paths_of("input", plain(input))
        capture = open_capture(sources, keys.read_loading(config), progress)
    capture.warnings[:] = said
    return Tunable(**vars(capture))


@contextmanager
def at_work(capture: Capture) -> Iterator[list[str]]:
    """Gives the warnings that bear on the result."""
    checks.require(
        "capture", capture if isinstance(capture, Capture | str) else type(capture), _CAPTURE
    )
    few = threads.torch_threads(1 if capture.array.sensors <= _FEW_CHANNELS else threads.count())
    with notices.gathered() as said, torch.inference_mode(), factory_settings(), few:
        notices.note(capture.warnings)
        yield said


def _scan(capture: Capture, wishes: keys.Locating) -> Scan:
    steps = wideband_locating if capture.setting else narrowband_locating
    return steps.locate(prepared(capture), wishes)


def locate_with(capture: Capture, wishes: keys.Locating) -> Located:
    with at_work(capture) as said:
        scan = capture.once(_scan, wishes)
        report, notes = describing.located(prepared(capture), scan), [p.note for p in scan.peaks]
    places = [(peak.azimuth_deg, peak.elevation_deg, peak.power_db) for peak in scan.peaks]
    azimuths, elevations, powers = np.reshape(places, (-1, 3)).T
    bands = np.reshape([p.band_hz for p in scan.peaks if p.band_hz], (-1, 2)).T
    return Located(
        said, report, azimuths, elevations, powers, notes, *bands[: 2 * wishes.by_frequency]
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
    Like every result here it has `.warnings`, `.summary`, `.plot()` and `.save(folder)`.
    """
    with notices.gathered() as said:
        wishes = keys.Locating(
            locate=method,
            sources=plain(sources),
            smoothing=smoothing,
            by_frequency=by_frequency,
        )
        return replace(locate_with(capture, wishes), warnings=said)


@isolated
def track(capture: Capture, *, track_step: int | None = None) -> Tracked:
    """Each source over time: `.azimuth_deg` [tracks, steps], NaN where it is absent.

    `.snapshots` are the middles of the steps, which are about `track_step` snapshots long.
    """
    with at_work(capture) as said:
        scan = capture.once(_scan, keys.Locating(track=True, track_step=track_step))
        report = describing.located(prepared(capture), scan)
    assert scan.tracks
    return Tracked(said, report, *(values.copy() for values in scan.tracks))


def listen_with(
    capture: Capture, wishes: keys.Listening, finding: keys.Locating, path: Path | None
) -> Listened:
    steps = wideband_listening if capture.setting else narrowband_listening
    with at_work(capture) as said:
        checks.require("look", wishes.look, checks.FINITE)
        look = capture.angles.azimuth(wishes.look or 0, "look"), float(wishes.look_elevation)
        devices.pick_device(wishes.device, wishes.backend)
        steps.check(capture, wishes, look)
        is_complex = not capture.setting or bool(capture.setting.centre_hz)
        facts = capture.recording.facts
        writes_to = None if capture.recording.table.is_covariance else path
        with open_output(writes_to, capture.snapshots, is_complex, facts) as output:
            found, scan = prepared(capture), capture.once(_scan, finding)
            work = partial(steps.listen, found, scan, wishes, look, output)
            beam = devices.run_on(wishes.device, work, wishes.backend)
        report = describing.listened(found, scan, beam, output.samples)
    return Listened(said, report, output.samples, capture.sample_rate, report.arrays["weights.npy"])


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
    with notices.gathered():
        config = keys.as_config(
            keywords | {"look": look, "elevation_deg": elevation_deg}, keys.Listening
        )
        wishes = keys.read_listening(config, beamformer)
        if (
            output is not None
            and getattr(capture, "recording", None)
            and capture.recording.table.is_covariance
        ):
            raise ValueError("the input is a covariance, which has no signal; leave out output")
        finding = keys.Locating(track=wishes.follow, track_step=track_step)
    return listen_with(
        capture, wishes, finding, None if output is None else Path(output).expanduser()
    )
