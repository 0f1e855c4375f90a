"""The narrowband beamformer that the keys ask for, fitted to the sensors that are kept."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from torchbeam import engine
from torchbeam.array import Array
from torchbeam.beamformers import auto
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.robust_capon import RobustCapon
from torchbeam.bounds import ParameterDependentBound
from torchbeam.noise import estimate_noise_power
from torchbeam.recordings.block_sources import BlockSource
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.prepared import Prepared
from torchbeam.settings import checks
from torchbeam.wideband.stft import white_noise_gain

USUAL_REFRESH = 4096  # snapshots: solving then costs less than the covariance does
_SNAPSHOTS_FOR_NOISE = 2000  # beyond the 4m that the estimate needs
SNAPSHOTS_A_SENSOR = 100  # that a covariance file is taken to hold, since it does not say


def _noise_power(source: BlockSource) -> float:
    """On one sensor; in one bin, if wideband."""
    m = source.array.sensors
    if isinstance(source, Prepared) and source.capture.is_covariance:
        # The estimate takes snapshots, and these have just that covariance.
        eigenvalues, eigenvectors = torch.linalg.eigh(source.covariance)
        snapshots = (eigenvectors * (m * eigenvalues.clamp_min(0)).sqrt()).T
        return float(estimate_noise_power(snapshots.repeat(SNAPSHOTS_A_SENSOR, 1)))
    power = float(estimate_noise_power(source.read(0, _SNAPSHOTS_FOR_NOISE + 4 * m).T))
    return power * white_noise_gain(source.wideband.frame) if source.capture.wideband else power


def _built(keys: Listening, array: Array, noise_power: Callable[[], float]) -> Beamformer:
    def noise_power_for(kind: type) -> float | str:
        """Our bound estimates it by itself, for each bin."""
        return "estimate" if issubclass(kind, ParameterDependentBound) else noise_power()

    known = {
        "array": array,
        "noise_power": noise_power_for,
        "elevation_deg": keys.look_elevation,
        "modulation": None,
    }
    given = RobustCapon(refresh=USUAL_REFRESH) if keys.beamformer is None else keys.beamformer
    if isinstance(given, partial):
        with checks.within("beamformer."):
            return auto.filled(given(known), known)
    checks.require("beamformer", given, engine.BEAMFORMER)
    return auto.filled(given, known)


def beamformer_to_check(keys: Listening, array: Array) -> Beamformer:
    """Before any sample is read, so its noise power is a stand-in."""
    return _built(keys, array, lambda: 1.0)


def beamformer_for(keys: Listening, source: BlockSource) -> Beamformer:
    given: Any = keys.beamformer
    has_own_array = isinstance(getattr(given, "array", None), Array)
    if has_own_array and source.calibration.dropped and not source.capture.wideband:
        own = Array(given.array.positions[source.calibration.kept])
        keys = replace(keys, beamformer=replace(given, array=own))
    return _built(keys, source.array, partial(_noise_power, source))
