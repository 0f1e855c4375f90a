"""`beamform_wideband`: listen in one direction to samples of any bandwidth."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.recordings import calls
from torchbeam.recordings.preparation import prepared
from torchbeam.recordings.wideband.listener import Listener, block_samples
from torchbeam.recordings.wideband.setting import Setting, setting_for
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks, notices
from torchbeam.settings.checks import BAND, FINITE, FLAG, NOTHING, POSITIVE
from torchbeam.settings.plain import plain
from torchbeam.wideband import saved_state

_DTYPE_NAMES = {
    getattr(torch, name): name for name in ("float32", "float64", "complex64", "complex128")
}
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


@dataclass(frozen=True)
class Heard:
    """Tensors for a tensor, NumPy arrays for anything else."""

    output: Any  # [..., samples]
    weights: Any  # [..., bins, m], the last ones, for the channels after `gains`
    frequencies_hz: Any  # [bins]
    gains: Any  # [..., m]: 1 for a sound channel, 0 for a dropped one
    state: dict[str, Any] | None  # None after two passes


def _array(positions_m: Any) -> Array:
    positions = tensors.as_tensor(positions_m, "positions_m").detach()
    is_flat = positions.ndim == 2 and positions.shape[1] == 2
    return Array(torch.nn.functional.pad(positions, (0, int(is_flat))) if is_flat else positions)


def _samples(x: Any, setting: Setting) -> Tensor:
    data, m = tensors.as_tensor(x, "x").detach(), setting.array.sensors
    if data.ndim < 2 or data.shape[-1] != m or not math.prod(data.shape[:-2]):
        raise ValueError(
            f"x must be [..., samples, {m}] to fit the positions; got {list(data.shape)}"
        )
    if data.is_complex() != (setting.centre_hz is not None):
        raise ValueError(
            "centre_hz goes with complex samples, and they need it; give both or neither"
        )
    if data.dtype == torch.uint8:
        raise ValueError("x holds unsigned counts; subtract their zero level first")
    data = data.to(torch.promote_types(data.dtype, torch.float32))
    tensors.require_finite(data.sum(), "x")
    return data


def _mended(batch: Tensor, setting: Setting, streams: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The samples, gains and delays after the preparation that `listen` makes.

    In a batch a dropped channel keeps its place. A stream cannot look ahead to a late channel's
    samples, so its delays go into the steering.
    """
    gains, delays, mended = np.ones(batch.shape[:2], complex), np.zeros(batch.shape[:2]), batch
    keys: dict[str, Any] = {
        "speed": setting.speed,
        "frequency_hz": setting.centre_hz,
        "band_hz": setting.band_hz,
    }
    for k, x in enumerate(batch):
        # A short piece says too little, and one of silence has nothing to mend.
        if (streams and x.shape[1] < 4 * setting.frame) or (x != x[:, :1]).any(1).sum() < 2:
            continue
        with notices.about(f"recording {k}: " * (len(batch) > 1)):
            capture = calls.load(
                x,
                positions_m=setting.array.positions,
                sample_rate=setting.rate,
                wideband=True,
                layout="sensors_first",
                **keys,
            )
            with calls.at_work(capture):
                found = prepared(capture)
        gains[k] = found.for_all(found.calibration.gains[found.calibration.kept])
        if streams:
            delays[k] = found.timing.delays[max(found.timing.delays)]
        elif any(map(np.any, found.timing.delays.values())):
            mended, shifted = (
                batch.clone() if mended is batch else mended,
                found.recording.read(0, x.shape[1]),
            )
            mended[k] = torch.from_numpy(shifted if batch.is_complex() else shifted.real).to(batch)
    return mended, torch.from_numpy(gains.real).to(batch), torch.from_numpy(delays)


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
    setting = setting_for(_array(positions_m), sample_rate, speed, centre_hz, band_hz)
    data, streams = _samples(x, setting), causal or beamformer is not None
    if not streams and (state is not None or more):
        raise ValueError("state and more need causal=True; two passes take the whole at once")
    if not streams:
        setting.require_a_frame(data.shape[-2])
    leading, look = data.shape[:-2], (float(azimuth_deg), float(elevation_deg), distance_m)
    batch = data.reshape(math.prod(leading), *data.shape[-2:]).mT
    settings = {
        "sample_rate": sample_rate,
        "speed": speed,
        "centre_hz": centre_hz,
        "band_hz": band_hz,
        "positions_m": setting.array.positions,
        "look": look,
        "beamformer": type(beamformer).__name__,
        "shape": list(batch.shape[:2]),
        "dtype": _DTYPE_NAMES[batch.dtype],
    }
    settings = plain(settings)
    if state is not None:
        saved_state.require_settings(state, settings)

    with torch.no_grad(), notices.gathered():
        if state is None:
            batch, gains, delays = _mended(batch, setting, streams)
        else:
            gains, delays = state["gains"].to(batch.device), state.get("delays", torch.zeros(1))
        listener, blocks = (
            Listener(setting, look, gains, beamformer, causal, delays=delays),
            batch.split(block_samples(setting), -1),
        )
        if state is not None:
            listener.resume(state)
        if not streams:
            listener.learn(blocks)
        output = torch.cat(list(map(listener.push, blocks) if more else listener.run(blocks)), -1)
    if not output.sum().isfinite():
        notices.warn_as_written(
            "the output is not finite; scale the samples toward 1, or check the beamformer's step",
            RuntimeWarning,
        )
    weights = listener.method.weights.to(torch.promote_types(data.dtype, torch.complex64))
    output, weights, gains = (
        tensors.like(x, v.reshape(leading + v.shape[1:]))
        for v in (output, weights, gains.real.clone())
    )
    saved = saved_state.labelled(listener.saved(), settings) if streams else None
    return Heard(output, weights, tensors.like(x, setting.frequencies(setting.frame)), gains, saved)
