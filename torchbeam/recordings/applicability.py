"""Which keys go with which input. One that does not is named before any sample is read."""

from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.formats.options import ReadOptions
from torchbeam.recordings import choice
from torchbeam.recordings.capture import BaseCapture
from torchbeam.recordings.keys import Listening, Loading, Locating, Tuning
from torchbeam.recordings.narrowband.beam import feasible_set
from torchbeam.recordings.wideband import beam as wideband_beam
from torchbeam.recordings.wideband import modelling
from torchbeam.runtime import devices
from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy, needless, pointless, setting
from torchbeam.wideband import voice
from torchbeam.wideband.model import Look

_CORRECTIONS_OF_THE_WHOLE = ("start", "count", "remove_dc", "delays", "drift", "balance_iq")


def check_locating(capture: BaseCapture, keys: Locating) -> None:
    if not keys.track:
        keys.warn_if_set(
            ["track_step"], f"without {setting('track', True)} or {setting('follow', True)}"
        )
    if capture.wideband:
        for name in keys.changed(("locate", "by_frequency")):
            raise pointless(
                f"{setting(name, getattr(keys, name))} is for narrowband samples, and this run is "
                "wideband",
                name,
            )
        keys.warn_if_set(["smoothing"], "on a wideband run")
        if keys.track:
            keys.warn_if_set(["sources"], "on tracks, which are counted as they come")
    elif keys.locate == "capon":
        keys.warn_if_set(
            ("sources", "smoothing"), f"without {setting('locate', 'music')} or esprit"
        )


def check_live(loading: Loading, tuning: Tuning, locating: Locating, listening: Listening) -> None:
    refused = [
        *(f"tune.{name}" for name in tuning.changed(vars(tuning))),
        *listening.changed(("follow", "look_search_deg")),
        *locating.changed(vars(locating)),
        *loading.changed(_CORRECTIONS_OF_THE_WHOLE),
    ]
    if listening.method not in ("auto", "causal", "per_bin"):
        refused.append("method")
    for name in refused:
        shown = setting(name, listening.method) if name == "method" else name
        text = f"{shown} needs the whole recording; leave it out, or give a file as input"
        raise Refusal(text, Remedy.to_leave_out(name))
    if listening.look is None:
        raise ValueError("finding sources needs the whole recording; with input=-, give look")
    loading.read.require_only(("datatype",), "a pipe")
    for name in ("analytic", "capture", "layout"):
        if getattr(loading.read, name) != getattr(ReadOptions, name):
            raise pointless(f"read.{name} has no meaning for a pipe", f"read.{name}")


def _check_following(keys: Listening, beamformer: object) -> None:
    following = f"with {setting('follow', True)}"
    keys.warn_if_set(("lead_in", "look_search_deg", "backend"), following)
    if not isinstance(beamformer, CovarianceBased) or hasattr(beamformer, "array"):
        smi = Remedy.to_set("beamformer", "block_smi")
        text = f"follow works with the default beamformer, or {smi}"
        raise Refusal(text, Remedy.to_leave_out("beamformer"), smi)
    if keys.constraints.looks_deg or keys.constraints.nulls_deg:
        others = Remedy.to_leave_out("constraints.looks_deg", "constraints.nulls_deg")
        raise Refusal("follow would move every constraint with the source; give only look", others)
    usual = {"forgetting": [1], "refresh": [type(beamformer).refresh, choice.USUAL_REFRESH]}
    for name, values in usual.items():
        if getattr(beamformer, name) not in values:
            notices.warn(
                f"beamformer.{name} has no effect {following}, which solves anew for each "
                "track_step, from the snapshots around it"
            )


def _check_narrowband(capture: BaseCapture, keys: Listening, look: Look) -> None:
    keys.warn_if_set(("method", "look_distance"), f"without {setting('wideband', True)}")
    beamformer = choice.beamformer_to_check(keys, capture.array)
    if keys.follow:
        _check_following(keys, beamformer)
    elif capture.is_covariance:
        keys.warn_if_set(["lead_in"], "on a covariance")
    feasible_set(keys, capture.array, capture.angles, beamformer, look)


def _check_voice(capture: BaseCapture, method: str) -> None:
    assert capture.wideband
    if not capture.is_sound:
        raise pointless(f"{setting('method', method)} is for sound, not complex samples", "method")
    rate = capture.wideband.sample_rate
    least = voice.least_samples(wideband_beam.model_for(method, capture.wideband))
    if capture.snapshots < least:
        usual = Remedy.to_set("method", "two_pass")
        raise Refusal(
            f"{setting('method', method)} learns from at least {least / rate:.2g} s on this "
            f"array, and has {capture.snapshots / rate:.2g} s; give more, or use {usual}",
            usual,
        )


def _check_wideband(capture: BaseCapture, keys: Listening, look: Look, is_live: bool) -> None:
    assert capture.wideband
    if not is_live:
        modelling.require_a_frame(capture.wideband, capture.snapshots)
    keys.warn_if_set(["lead_in", "look_search_deg", "constraints"], "on this wideband run")
    method = wideband_beam.method_of(keys, is_live)
    if method in wideband_beam.VOICES:
        _check_voice(capture, method)
    if keys.follow and keys.look_distance:
        raise needless("follow tracks a direction only", "look_distance")
    if method == "per_bin":
        return
    # A receiver that is running is not stopped for a key that changes no result.
    keys.warn_if_set(
        ["beamformer", "backend"] if is_live else ["beamformer"],
        f"with {setting('method', method)}",
    )
    if keys.backend in ("numba", "triton") and not is_live:
        automatic = Remedy.to_set("backend", "auto")
        raise Refusal(
            f"{setting('backend', keys.backend)} cannot be used: {setting('method', method)} has "
            f"no compiled kernel; use {automatic}",
            automatic,
        )


def checked_look(capture: BaseCapture, keys: Listening, is_live: bool = False) -> Look:
    """The look in our own angles, once all the keys of listening are found to fit."""
    azimuth_deg = capture.angles.azimuth(keys.look or 0, "look")
    look = Look(azimuth_deg, float(keys.look_elevation), keys.look_distance)
    devices.pick_device(keys.device, keys.backend)
    if capture.wideband:
        _check_wideband(capture, keys, look, is_live)
    else:
        _check_narrowband(capture, keys, look)
    return look
