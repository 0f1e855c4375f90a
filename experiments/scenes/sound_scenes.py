"""Seeded random scenes of sound: any array, any mix of sources, in the open or in a room."""

from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
import scipy.signal

import torchbeam as tb
from experiments.examples.make_talk import arriving, voice
from torchbeam.array import direction

RATE = 16_000
KINDS = ("talker", "talker", "tone", "clap", "noise")


class Scene(NamedTuple):
    x: np.ndarray  # [samples, m]
    positions: np.ndarray
    pointing: np.ndarray  # [sources, 3]
    kinds: list[str]
    shape: str
    rt60: float


def _array(rng: np.random.Generator) -> tuple[str, np.ndarray]:
    shape = str(rng.choice(["ring", "line", "plane"]))
    sensors = int(rng.choice([2, 3, 4, 4, 5, 6, 8, 8, 12, 16, 24, 32]))
    if shape == "line" or sensors == 2:
        spacing = min(rng.uniform(0.03, 0.08), 0.9 / sensors)
        shape, positions = "line", tb.Array.ula(sensors, spacing).positions.numpy()
    elif shape == "ring" or sensors == 3:
        radius = rng.uniform(0.03, 0.05) * max(sensors / 4, 1) ** 0.7
        shape, positions = "ring", tb.Array.circular(sensors, radius).positions.numpy()
    else:
        positions = rng.uniform(-1, 1, (sensors, 3)) * [1, 1, 0] * 0.035 * sensors**0.5
    return shape, positions - positions.mean(0)


def _sound(
    kind: str, samples: int, speech: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    t, hiss = np.arange(samples) / RATE, rng.standard_normal(samples)
    if kind == "talker" and speech:
        sentences = speech[rng.integers(len(speech))]
        sound = np.roll(sentences, rng.integers(len(sentences)))[:samples]
    elif kind == "talker":
        sound = voice(rng.uniform(100, 230), samples, RATE, int(rng.integers(1000)))
    elif kind == "tone":
        sound = np.sin(2 * np.pi * rng.uniform(400, 2000) * t) * (t > rng.choice([0, 0.3]))
    elif kind == "clap":
        since = t - rng.uniform(0.2, t[-1] - 0.2)
        sound = hiss * np.exp(-np.abs(since) / 0.01) * (since > 0)
    else:
        sound = scipy.signal.lfilter([1], [1, -rng.uniform(0, 0.9)], hiss)
    return sound / sound.std() * 10 ** (rng.uniform(-4, 4) / 20)


def _diffuse(positions: np.ndarray, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Noise from all around: each frequency comes from a few directions of its own."""
    hertz = np.fft.rfftfreq(samples, 1 / RATE)
    pointing = rng.standard_normal((len(hertz), 6, 3))
    leads = pointing / np.linalg.norm(pointing, axis=-1, keepdims=True) @ positions.T / 343
    phases = hertz[:, None, None] * leads + rng.random((len(hertz), 6, 1))
    noise = np.fft.irfft(np.exp(2j * np.pi * phases).sum(1), samples, axis=0)
    return noise / noise.std()


def scene(seed: int, speech: list[np.ndarray], count: int | None = None) -> Scene:
    """Sources are 30° apart or more, and within 8 dB; noise is 10 to 35 dB down."""
    rng = np.random.default_rng(seed)
    (shape, positions), samples = _array(rng), int(rng.uniform(1.5, 3) * RATE)
    count = min(int(rng.choice([0, 1, 1, 2, 2, 3])) if count is None else count, len(positions) - 1)
    azimuths = np.zeros(count)
    while count and (not azimuths.any() or (np.diff(azimuths) < 30).any()):
        azimuths = np.sort(rng.uniform(*((20, 160) if shape == "line" else (0, 330)), count))
    pointing = direction(azimuths, rng.uniform(0, 30, count) * (shape != "line")).numpy()
    kinds = [str(kind) for kind in rng.choice(KINDS, count)]
    sounds = [_sound(kind, samples, speech, rng) for kind in kinds]
    rt60, x = (
        rng.uniform(0.15, 0.5) * (count and rng.random() < 0.3),
        np.zeros((samples, len(positions))),
    )
    if rt60:
        size = rng.uniform([5, 5, 2.8], [8, 7, 3.5])
        absorption, order = pra.inverse_sabine(rt60, size)
        room = pra.ShoeBox(
            size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 20)
        )
        centre = np.array([*(size[:2] / 2 + rng.uniform(-0.3, 0.3, 2)), 1.2])
        for sound, u in zip(sounds, pointing, strict=True):
            room.add_source(centre + rng.uniform(1.2, 2) * u, signal=sound)
        room.add_microphone_array((positions + centre).T)
        room.simulate()
        x = room.mic_array.signals.T[:samples]
    else:
        x = sum(
            (arriving(s, RATE, positions @ u / 343) for s, u in zip(sounds, pointing, strict=True)),
            x,
        )
    noise = rng.standard_normal(x.shape)
    noise = 0.3 * noise + _diffuse(positions, samples, rng) if rng.random() < 0.3 else noise
    x = x + (x.std() or 1) * 10 ** (-rng.uniform(10, 35) / 20) * noise
    x *= 10 ** (rng.uniform(-1, 1, len(positions)) / 20) / x.std() / 30
    return Scene(x.astype(np.float32), positions, pointing, kinds, shape, rt60)
