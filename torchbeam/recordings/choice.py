"""The beamformer that the keys ask for, fitted to the sensors that are kept."""

from dataclasses import replace
from functools import partial
from typing import Any

from torchbeam import engine
from torchbeam.array import Array
from torchbeam.beamformers import auto
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamformers.robust_capon import RobustCapon
from torchbeam.recordings.keys import Listening
from torchbeam.settings import checks


def former_of(keys: Listening, array: Array, kept: list[int], noise_power: Any) -> Beamformer:
    """`kept` lists the places of the sensors in `array`, if some were dropped."""
    former: Any = RobustCapon(refresh=4096) if keys.beamformer is None else keys.beamformer
    known = {
        "array": array,
        "noise_power": noise_power,
        "elevation_deg": keys.look_elevation,
        "modulation": None,
    }
    if isinstance(former, partial):
        with checks.within("beamformer."):
            return auto.filled(former(known), known)
    checks.require("beamformer", former, engine.BEAMFORMER)
    own = getattr(former, "array", None)
    if isinstance(own, Array) and kept:
        former = replace(former, array=Array(own.positions[kept]))
    return auto.filled(former, known)
