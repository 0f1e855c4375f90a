"""The wideband model that a recording and its keys give, and what they must not be."""

from collections.abc import Sequence

from torchbeam.array import Array, aperture
from torchbeam.formats.recording import Recording
from torchbeam.recordings.keys import Loading
from torchbeam.recordings.placement import warn_of_no_effect
from torchbeam.settings import notices
from torchbeam.settings.messages import key, needless, setting
from torchbeam.wideband.model import Look, WidebandModel

# A frame is 16 crossings, and the steering vectors of longer ones would fill the memory.
_MOST_CROSSING_SAMPLES = 1 << 20
_ON_A_SENSOR = 1e-3  # of the source's distance from the origin
_FAR_OFF_CENTRE = 0.2  # likewise: an origin so far from the array changes what the distance means


def require_bins(model: WidebandModel, frame: int) -> None:
    if not model.in_band(frame).any():
        frequencies = model.frequencies(frame)
        raise ValueError(
            f"band_hz must hold some of the recording's {frequencies.min():g} to "
            f"{frequencies.max():g} Hz; got {model.band[0]:g} to {model.band[1]:g}"
        )


def require_a_frame(model: WidebandModel, samples: int) -> None:
    if samples < model.frame:
        raise ValueError(
            f"{samples} samples are fewer than one frame, of {model.frame}; give a longer "
            "recording, and check that the positions are in metres"
        )


def check_distance(model: WidebandModel, look: Look) -> None:
    if look.distance_m is None:
        return
    if model.paths_m(look).min() < _ON_A_SENSOR * look.distance_m:
        raise ValueError("the distance puts the source on a sensor; check it")
    off_centre_m = float(model.array.positions.mean(0).norm())
    if off_centre_m > max(model.width_m, _FAR_OFF_CENTRE * look.distance_m):
        notices.warn(
            f"{key('look_distance')} counts from the origin of the positions, which is "
            f"{off_centre_m:.3g} m from the array's centre; if you mean it from the array, "
            "subtract their mean"
        )


def checked_model(
    array: Array,
    sample_rate: float,
    speed: float,
    centre_hz: float | None,
    band_hz: Sequence[float] | None,
) -> WidebandModel:
    if not aperture(array):
        raise ValueError("the positions must hold at least two sensors in different places")
    band = (band_hz[0], band_hz[1]) if band_hz else None
    model = WidebandModel(array, float(sample_rate), float(speed), centre_hz, band)
    if not model.crossing_samples <= _MOST_CROSSING_SAMPLES:
        raise ValueError(
            f"a wave takes {model.crossing_samples:.3g} samples to cross the array, too many for "
            f"a frame; check {key('read.sample_rate')}, {key('array.speed')} and that the "
            "positions are in metres"
        )
    require_bins(model, model.frame // 2)
    return model


def model_of(recording: Recording, keys: Loading) -> WidebandModel:
    is_real = not recording.table.is_complex
    if recording.table.is_covariance or keys.read.analytic:
        cause = (
            f"{setting('wideband', True)} takes samples as they are, not a covariance or "
            f"{key('read.analytic')}"
        )
        raise needless(cause, "wideband")
    if not (sample_rate := recording.facts.sample_rate):
        raise ValueError(f"a wideband run needs the sample rate; give {key('read.sample_rate')}")
    centre_hz = None if is_real else keys.array.carrier_hz(recording)
    if not (is_real or centre_hz):
        raise ValueError(
            f"complex wideband samples need their centre; give {key('array.frequency_hz')}"
        )
    if is_real and keys.array.frequency_hz:
        warn_of_no_effect("array.frequency_hz", "on real wideband samples")
    if is_real:
        keys.warn_if_set(["conjugate"], "on this wideband run")
    array = keys.array.in_metres(recording)
    return checked_model(
        array, sample_rate, keys.array.wideband_speed(is_real), centre_hz, keys.band_hz
    )
