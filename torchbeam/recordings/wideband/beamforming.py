"""`beamform_wideband`: listen in one direction to a batch of samples of any bandwidth."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.recordings import calls
from torchbeam.recordings.preparation import prepare
from torchbeam.recordings.prepared import Prepared
from torchbeam.recordings.wideband import modelling, saved_state
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks, messages, notices
from torchbeam.settings.checks import BAND, FINITE, FLAG, NOTHING, POSITIVE
from torchbeam.settings.plain import plain
from torchbeam.wideband.beamforming import Heard
from torchbeam.wideband.model import Look, WidebandModel
from torchbeam.wideband.per_bin import PerBin
from torchbeam.wideband.quiet_look import QuietLook
from torchbeam.wideband.stft_beamformer import Method, StftBeamformer, block_samples

_RULES = {
    "sample_rate": POSITIVE,
    "azimuth_deg": FINITE,
    "elevation_deg": checks.between(-90, 90),
    "distance_m": POSITIVE | NOTHING,
    "speed": POSITIVE,
    "centre_hz": POSITIVE | NOTHING,
    "band_hz": BAND | NOTHING,
    "beamformer": engine.BEAMFORMER | NOTHING,
    "causal": FLAG,
    "more": FLAG,
}
# It has far fewer keywords than `load`, and its messages name no others.
_ENTRY_POINT = messages.EntryPoint(
    is_python=True,
    keywords={
        "array.positions": "positions_m",
        "array.speed": "speed",
        "array.frequency_hz": "centre_hz",
        "read.sample_rate": "sample_rate",
        "look_distance": "distance_m",
    },
    takes_only_those=True,
)
_DTYPE_NAMES = {
    getattr(torch, name): name for name in ("float32", "float64", "complex64", "complex128")
}
_LEAST_FRAMES_TO_REPAIR = 4  # in a stream's first piece; fewer say too little


class _Repaired(NamedTuple):
    batch: Tensor  # [recordings, m, samples]
    gains: Tensor  # [recordings, m]; a dropped channel keeps its place, with 0
    delays: Tensor  # likewise: those that are left for the steering to allow for


def _array(positions_m: Any) -> Array:
    positions = tensors.as_tensor(positions_m, "positions_m").detach()
    is_flat = positions.ndim == 2 and positions.shape[1] == 2
    return Array(torch.nn.functional.pad(positions, (0, 1)) if is_flat else positions)


def _samples(x: Any, model: WidebandModel) -> Tensor:
    data = tensors.as_tensor(x, "x").detach()
    m = model.array.sensors
    if data.ndim < 2 or data.shape[-1] != m or not math.prod(data.shape[:-2]):
        raise ValueError(
            f"x must be [..., samples, {m}] to fit the positions; got {list(data.shape)}"
        )
    if data.is_complex() != (model.centre_hz is not None):
        raise ValueError(
            "centre_hz goes with complex samples, and they need it; give both or neither"
        )
    if data.dtype == torch.uint8:
        raise ValueError("x holds unsigned counts; subtract their zero level first")
    data = data.to(torch.promote_types(data.dtype, torch.float32))
    tensors.require_finite(data.sum(), "x")
    return data


def _prepared(x: Tensor, model: WidebandModel) -> Prepared:
    capture = calls.load(
        x,
        positions_m=model.array.positions,
        sample_rate=model.sample_rate,
        wideband=True,
        layout="sensors_first",
        speed=model.speed,
        frequency_hz=model.centre_hz,
        band_hz=model.band_hz,
    )
    with calls.at_work(capture):
        return prepare(capture)


def _repaired(batch: Tensor, model: WidebandModel, is_stream: bool) -> _Repaired:
    """As `listen` would. A stream cannot look ahead to a late channel's samples."""
    recordings, m, samples = batch.shape
    gains = np.ones((recordings, m))
    delays = np.zeros((recordings, m))
    retimed = batch
    is_too_short = is_stream and samples < _LEAST_FRAMES_TO_REPAIR * model.frame
    for k, x in enumerate(batch):
        varying_channels = (x != x[:, :1]).any(1).sum()
        if is_too_short or varying_channels < 2:
            continue
        with notices.about(f"recording {k}: " if recordings > 1 else ""):
            prepared = _prepared(x, model)
        calibration = prepared.calibration
        timing = prepared.retimed.timing
        gains[k] = calibration.for_all(calibration.gains[calibration.kept]).real
        if is_stream:
            delays[k] = timing.delays[max(timing.delays)]
        elif timing.has_delays:
            retimed = batch.clone() if retimed is batch else retimed
            shifted = prepared.retimed.read(0, samples)
            retimed[k] = torch.from_numpy(shifted if batch.is_complex() else shifted.real).to(batch)
    return _Repaired(retimed, torch.from_numpy(gains).to(batch), torch.from_numpy(delays))


def _settings(
    model: WidebandModel, look: Look, beamformer: Beamformer | None, batch: Tensor
) -> saved_state.Settings:
    """All that a stream must keep from one piece to the next."""
    settings = {
        "sample_rate": model.sample_rate,
        "speed": model.speed,
        "centre_hz": model.centre_hz,
        "band_hz": model.band_hz,
        "positions_m": model.array.positions,
        "look": look,
        "beamformer": type(beamformer).__name__,
        "shape": batch.shape[:2],
        "dtype": _DTYPE_NAMES[batch.dtype],
    }
    return plain(settings)


def _method(
    model: WidebandModel, beamformer: Beamformer | None, is_causal: bool, steering: Tensor
) -> Method:
    return (
        PerBin(model, steering, beamformer, "auto")
        if beamformer
        else QuietLook(model, steering, is_causal)
    )


@isolated
def beamform_wideband(
    x: Any,
    sample_rate: float,
    positions_m: Any,
    azimuth_deg: float,
    elevation_deg: float = 0.0,
    *,
    distance_m: float | None = None,
    speed: float = 343.0,
    centre_hz: float | None = None,
    band_hz: tuple[float, float] | None = None,
    beamformer: Beamformer | None = None,
    causal: bool = False,
    state: dict[str, Any] | None = None,
    more: bool = False,
) -> Heard:
    """Listen to real x [..., samples, m], from sensors at `positions_m` [m, 2 or 3].

    The output has the length of x, and is the sound from that direction as the origin of the
    positions hears it. `distance_m` focuses on a near source. `speed` is that of sound in air
    unless given. Complex x needs its `centre_hz`. Faulty channels are dropped or corrected, with a
    warning.

    The default is our beamformer in two passes. With `causal`, or with a narrowband `beamformer` to
    run in each bin, `state` carries on from an earlier result. `more=True` says that more will
    follow, and holds back the last frame, so that the pieces add up to exactly the whole.

    >>> x = torch.randn(16_000, 2)
    >>> beamform_wideband(x, 16_000, [[0, 0], [0.05, 0]], azimuth_deg=60).output.shape
    torch.Size([16000])
    """
    checks.require_all(locals(), _RULES)
    look = Look(float(azimuth_deg), float(elevation_deg), distance_m)
    is_stream = causal or beamformer is not None
    if not is_stream and (state is not None or more):
        raise ValueError("state and more need causal=True; two passes take the whole at once")

    with torch.no_grad(), messages.addressed_to(_ENTRY_POINT):
        model = modelling.checked_model(_array(positions_m), sample_rate, speed, centre_hz, band_hz)
        data = _samples(x, model)
        batch = data.reshape(math.prod(data.shape[:-2]), *data.shape[-2:]).mT
        settings = _settings(model, look, beamformer, batch)
        if not is_stream:
            modelling.require_a_frame(model, batch.shape[-1])
        if state is None:
            batch, gains, delays = _repaired(batch, model, is_stream)
        else:
            saved_state.require_settings(state, settings)
            gains = state["gains"].to(batch.device)
            delays = state.get("delays", torch.zeros(1))  # The first release had none.
        modelling.check_distance(model, look)

        stream = StftBeamformer(
            model, look, partial(_method, model, beamformer, causal), gains, delays
        )
        blocks = batch.split(block_samples(model), -1)
        if state is not None:
            stream.resume(state)
        if not is_stream:
            stream.learn(blocks)
        with notices.unsaid():  # Or each bin would give its own doubts.
            pieces = [stream.push(block) for block in blocks]
            output = torch.cat(pieces if more else [*pieces, stream.finish()], -1)
    if not output.sum().isfinite():
        notices.warn_as_written(
            "the output is not finite; scale the samples toward 1, or check the beamformer's step",
            RuntimeWarning,
        )

    def unbatched(values: Tensor) -> Any:
        return tensors.like(x, values.reshape(data.shape[:-2] + values.shape[1:]))

    return Heard(
        output=unbatched(output),
        weights=unbatched(
            stream.method.weights.to(torch.promote_types(data.dtype, torch.complex64))
        ),
        frequencies_hz=tensors.like(x, model.frequencies(model.frame)),
        gains=unbatched(gains.real.clone()),
        state=saved_state.labelled(stream.saved(), settings) if is_stream else None,
    )
