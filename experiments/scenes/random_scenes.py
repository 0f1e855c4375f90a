"""Scenes drawn from a seed, so that a method can be tuned on some and judged on others."""

from dataclasses import replace
from typing import Any

import numpy as np

import torchbeam as tb

KINDS = ("plain", "uncalibrated", "echo", "signal outside", "interferer inside")


def _geometry(rng: np.random.Generator) -> dict[str, Any]:
    sensors, shape = int(rng.choice([8, 10, 12, 16, 24])), rng.integers(4)
    if shape == 3:
        points = rng.uniform(-0.35, 0.35, (sensors, 2)) * sensors**0.5
        return {"positions": points.tolist()}
    shapes = [{}, {"geometry": "circular"}, {"geometry": "rectangular", "rows": 2}]
    return {"sensors": sensors, **shapes[shape]}  # type: ignore[dict-item]


def random_scene(seed: int, kind: str = "plain") -> tb.Scenario:
    """Any geometry, SNR from -10 to 30 dB, and interferers that lie outside the main beam."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    modulation, look = str(rng.choice(["bpsk", "qpsk", "gaussian"])), rng.uniform(60, 120)
    scene = tb.Scenario(
        **_geometry(rng), look_deg=look, snr_db=rng.uniform(-10, 30), modulation=modulation
    )
    array, azimuths = scene.array(), rng.uniform(-180, 180, 200)
    clear = azimuths[(array.steering(azimuths) @ array.steering(look).conj()).abs().numpy() < 0.4]
    doas = [
        tb.Interferer(a, rng.uniform(15, 40))
        for a in clear[: rng.integers(1, scene.sensors // 3 + 1)]
    ]
    side, changes = float(rng.choice([-1, 1])), dict[str, Any]()
    if kind == "uncalibrated":
        changes = {"gain_error_db": rng.uniform(0, 1), "phase_error_deg": rng.uniform(0, 7)}
    elif kind == "echo":
        changes = {"snr_db": rng.uniform(5, 25)}
        doas.append(tb.Interferer(clear[-1], changes["snr_db"] - rng.uniform(0, 10), coherent=True))
    elif kind == "signal outside":
        changes = {"look_error_deg": side * rng.uniform(2.5, 4.5)}
    elif kind == "interferer inside":
        doas.append(tb.Interferer(look + side * rng.uniform(1.5, 5), rng.uniform(15, 35)))
    return replace(scene, doas=doas, **changes)
