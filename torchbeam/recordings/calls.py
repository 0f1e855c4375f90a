"""`load`, `locate` and `listen`: the way from a file to its sources, and to the signal of one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.engine import Backend
from torchbeam.formats.opening import Input
from torchbeam.formats.writing import open_output
from torchbeam.recordings import applicability, describing, keys
from torchbeam.recordings.capture import BaseCapture, open_capture
from torchbeam.recordings.findings import Scan
from torchbeam.recordings.narrowband import listening as narrowband_listening
from torchbeam.recordings.narrowband import locating as narrowband_locating
from torchbeam.recordings.preparation import prepare
from torchbeam.recordings.results import Listened, Located, Tracked
from torchbeam.recordings.tuning import Capture
from torchbeam.recordings.wideband import listening as wideband_listening
from torchbeam.recordings.wideband import locating as wideband_locating
from torchbeam.runtime import devices, threads
from torchbeam.runtime.isolation import factory_settings, isolated
from torchbeam.settings import checks, messages, notices
from torchbeam.settings.keywords import given_keys, takes_keys
from torchbeam.settings.plain import plain

Numbers = Sequence[float] | np.ndarray | torch.Tensor
# The operators on so few channels are too small to share among threads.
_FEW_CHANNELS = 16
_CAPTURE = checks.Rule("what tb.load gives", lambda v: isinstance(v, BaseCapture))
_ARRAY = checks.Rule("a tb.Array", lambda v: v is None or isinstance(v, Array))


def _inputs_of(given: Any) -> list[Input]:
    if isinstance(given, torch.Tensor):
        return [given.numpy(force=True)]
    return [given] if isinstance(given, np.ndarray) else [*keys.paths_of("input", plain(given))]


@isolated
@takes_keys
def load(
    input: Any,
    array: Array | None = None,
    *,
    positions_m: Any = None,
    progress: bool = False,
    # The array
    geometry: Literal["linear", "circular", "rectangular"] = "linear",
    sensors: int | None = None,
    spacing: float | None = None,
    rows: int | None = None,
    radius: float | None = None,
    positions: Any = None,
    preset: str | None = None,
    frequency_hz: float | None = None,
    speed: float | None = None,
    angles: Literal["azimuth", "broadside"] = "azimuth",
    # The file
    variable: str | Sequence[str] | None = None,
    layout: Literal["auto", "sensors_first", "snapshots_first", "covariance"] = "auto",
    sensor_axis: int | None = None,
    index: Mapping[int, int] | None = None,
    order: Literal["auto", "C", "F"] = "auto",
    datatype: str | None = None,
    read_channels: int | None = None,
    header_bytes: int = 0,
    frame: int | None = None,
    iq: Literal["auto", "pairs", "lanes"] = "auto",
    lanes: int | None = None,
    capture: int | None = None,
    sample_rate: float | None = None,
    analytic: bool = False,
    bad_samples: Literal["refuse", "skip"] = "refuse",
    checksum: bool = True,
    limit_gb: float = 4.0,
    # The part to use
    start: int = 0,
    count: int | None = None,
    channels: Numbers | int | None = None,
    drop: Numbers = (),
    wideband: bool | Literal["auto"] = "auto",
    band_hz: Numbers | None = None,
    # Corrections
    gains: Any = None,
    gains_azimuth: float | Literal["equal"] | None = None,
    gains_elevation: float = 0.0,
    conjugate: bool = False,
    remove_dc: bool = False,
    delays: Numbers | None = None,
    drift: Numbers | None = None,
    balance_iq: bool = False,
    repair: bool = True,
) -> Capture:
    """Open a file, a list or a pattern of files, or samples [snapshots, m] in memory.

    `array` is in wavelengths; `positions_m`, an array or a file, in metres. `progress` shows bars
    in a terminal. The other keywords are the keys of `torchbeam-apply`, without their `array.` or
    `read.`; docs/reference/torchbeam-apply.md explains each.

    - `geometry` to `angles` describe the array, in place of those two. Lengths are in wavelengths,
      or with `frequency_hz` or for sound in metres. `speed` is light's, or for sound air's.
    - `variable` to `limit_gb` say how to read the file, where it does not tell. A raw one needs its
      `datatype`, such as "ci16_le". Real samples with a `sample_rate` are sound.
    - `start` to `band_hz` pick the snapshots, the channels and the band.
    - `gains` to `balance_iq` correct the channels. `repair=False` makes no correction unasked.

    It reads headers and at most a few thousand samples, though it verifies a SigMF checksum and
    parses a text file whole.

    >>> load(np.ones((100, 4), complex), Array.ula(4), sample_rate=1e6)
    Capture(x [100, 4] as 100 snapshots of 4 channels at 1e+06 Hz, narrowband)
    """
    keywords = given_keys("positions_m", "progress")
    with messages.addressed_to(messages.LIBRARY), notices.gathered() as warnings:
        checks.require("array", array, _ARRAY)
        config = keys.as_config(keywords, keys.Loading)
        by_unit = {"wavelengths": array and array.positions, "metres": positions_m}
        for unit, points in by_unit.items():
            if points is not None and config["array"].get("positions") is not None:
                raise ValueError("give only one of array, positions_m and positions")
            if points is not None:
                config["array"] |= {"positions": plain(points), "unit": unit}
        opened = open_capture(_inputs_of(input), keys.read_loading(config), progress)
    opened.warnings[:] = warnings
    return Capture(**vars(opened))


@contextmanager
def at_work(capture: BaseCapture) -> Iterator[list[str]]:
    """Gives the warnings that bear on the result."""
    shown = capture if isinstance(capture, BaseCapture | str) else type(capture)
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
    Sound can be told its `sources` too.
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
@takes_keys
def listen(
    capture: Capture,
    look: float,
    elevation_deg: float = 0.0,
    *,
    beamformer: Beamformer | None = None,
    output: str | os.PathLike[str] | None = None,
    method: Literal["auto", "two_pass", "causal", "per_bin", "voice", "dry_voice"] = "auto",
    distance_m: float | None = None,
    look_search_deg: float = 2.5,
    follow: bool = False,
    track_step: int | None = None,
    lead_in: int | Literal["auto"] = "auto",
    gamma: float = 1.0,
    looks_deg: Numbers = (),
    nulls_deg: Numbers = (),
    derivatives: int = 0,
    device: str = "cpu",
    backend: Backend = "auto",
    dtype: str = "auto",
) -> Listened:
    """The signal from the azimuth `look`, in degrees: `.output`, `.sample_rate` and `.weights`.

    `beamformer` takes the place of robust Capon, or for sound runs in each bin. `output` names a
    new .npy, .wav, SigMF or raw file to write to, in flat memory; `.output` then maps that file.
    The other keywords are keys of `torchbeam-apply`:

    - `method` and `distance_m` are for sound: the beamformer, and the range to focus at.
    - `look_search_deg` is how far a narrow beam may move to a source. `follow` keeps it on a mover,
      in steps of `track_step` snapshots.
    - `lead_in` is how many snapshots to train on before the first output; 0 starts cold.
    - `gamma` to `derivatives` are the constraints: the gain, further azimuths to pass and to null,
      and how many derivatives to hold at zero.
    - `device` to `dtype` say what does the work.
    """
    keywords = given_keys("beamformer", "output", "track_step")
    with messages.addressed_to(messages.LIBRARY):
        checks.require("look", plain(look), checks.FINITE)
        config = keys.as_config(
            keywords | {"look": look, "elevation_deg": elevation_deg}, keys.Listening
        )
        listening = keys.read_listening(config, beamformer)
        locating = keys.Locating(track=listening.follow, track_step=track_step)
    path = None if output is None else Path(output).expanduser()
    return listen_with(capture, listening, locating, path)
