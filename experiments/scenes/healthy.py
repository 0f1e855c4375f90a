"""Seeded recordings with nothing wrong in them, but which are neither white nor steady."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra

import torchbeam as tb
from experiments.scenes.sound_scenes import RATE
from torchbeam.array import direction

Signal = Callable[[int, np.random.Generator], np.ndarray]


class Take(NamedTuple):
    x: np.ndarray  # [samples, m]
    positions: np.ndarray  # in wavelengths for radio, and in metres for sound
    azimuths_deg: np.ndarray  # at the start; the strongest first
    range_m: float | None = None


def _gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def chirps(n: int, rng: np.random.Generator) -> np.ndarray:
    """A radar's sweep, or its beat tone, the same in every period."""
    period = int(rng.choice([64, 128, 256, 400]))
    t = np.arange(n) % period
    sweep = rng.choice([0, rng.uniform(0.1, 0.5)]) * t**2 / (2 * period)
    return np.exp(2j * np.pi * (rng.integers(2, 25) * t / period + sweep))


def packets(n: int, rng: np.random.Generator) -> np.ndarray:
    """One OFDM packet over and over, with or without pauses and new phases."""
    carriers = rng.choice([-1, 1], (rng.integers(2, 10), 64)) * (abs(np.fft.fftfreq(64)) < 0.42)
    symbols = np.fft.ifft(carriers, norm="ortho")
    packet = np.pad(np.hstack([symbols[:, -16:], symbols]).ravel(), (0, rng.choice([0, 200])))
    phases = np.exp(2j * np.pi * rng.random(n // len(packet) + 1) * rng.integers(2))
    return np.outer(phases, packet).ravel()[:n]


def tones(n: int, rng: np.random.Generator) -> np.ndarray:
    return np.exp(2j * np.pi * rng.choice([-1, 1]) * rng.uniform(0.003, 0.4) * np.arange(n))


def symbols(n: int, rng: np.random.Generator) -> np.ndarray:
    """QPSK with square pulses, whose spectrum has sidelobes."""
    length = int(rng.choice([4, 8, 16, 50]))
    return np.repeat(1j ** rng.integers(4, size=n // length + 1), length)[:n] * tones(n, rng)


def movers(n: int, rng: np.random.Generator) -> np.ndarray:
    return _gaussian(rng, n)


RADIO: dict[str, Signal] = {own.__name__: own for own in (chirps, packets, tones, symbols, movers)}


def radio(kind: str, seed: int) -> Take:
    """One or two sources, 10 to 30 dB above the noise. A mover may go right to a line's end."""
    rng = np.random.default_rng(seed)
    m = int(rng.choice([4, 4, 5, 6, 8]))
    array = tb.Array.circular(m, 0.07 * m) if m > 4 and rng.random() < 0.4 else tb.Array.ula(m)
    n = int(rng.choice([6400, 12_800, 25_600]))
    azimuths = rng.permutation([35, 70, 105, 140])[: rng.integers(1, 3)] + rng.uniform(-5, 5)
    x = 10 ** (-rng.uniform(10, 30) / 20) * _gaussian(rng, n, m)
    for k, azimuth in enumerate(azimuths):
        travel = rng.choice([-1, 1]) * rng.uniform(10, 45) if kind == "movers" and k == 0 else 0
        path = np.linspace(azimuth, np.clip(azimuth + travel, 1, 179), n)
        x += 0.6**k * m**0.5 * RADIO[kind](n, rng)[:, None] * array.steering(path).numpy()
    return Take(x, array.positions.numpy(), azimuths)


def in_a_room(
    positions: np.ndarray,
    azimuths_deg: np.ndarray,
    ranges_m: np.ndarray,
    speech: list[np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """Four seconds of talkers at the array's height, with an RT60 of 0.15 to 0.4 s."""
    size = rng.uniform([5.5, 5, 2.6], [8, 7, 3.4])
    absorption, order = pra.inverse_sabine(rng.uniform(0.15, 0.4), size)
    room = pra.ShoeBox(size, fs=RATE, materials=pra.Material(absorption), max_order=min(order, 12))
    centre = np.array([size[0] / 2 + rng.uniform(-0.4, 0.4), rng.uniform(1.2, 2), 1.2])
    for k, place in enumerate(ranges_m[:, None] * direction(azimuths_deg, 0.0).numpy()):
        talker = speech[k % len(speech)]
        sentences = np.roll(talker, rng.integers(len(talker)))[: 4 * RATE]
        room.add_source(centre + place, signal=sentences)
    room.add_microphone_array((centre + positions).T)
    room.simulate()
    x = room.mic_array.signals.T[: 4 * RATE]
    return 0.03 * (x / x.std() + 0.01 * rng.standard_normal(x.shape))


def near_talker(seed: int, speech: list[np.ndarray]) -> Take:
    """0.8 to 2 m from a line that is 0.6 to 1.2 m long."""
    rng = np.random.default_rng(seed)
    along = np.linspace(-1, 1, rng.choice([8, 11, 15]))
    along = np.sign(along) * np.abs(along) ** rng.choice([1, 1.7]) * rng.uniform(0.3, 0.6)
    positions = np.outer(along, [1, 0, 0])
    azimuths = rng.uniform(50, 130, 1)
    ranges = rng.uniform(0.8, 2, 1)
    return Take(in_a_room(positions, azimuths, ranges, speech, rng), positions, azimuths, ranges[0])


def wide_pair(seed: int, speech: list[np.ndarray]) -> Take:
    """One to three talkers, 2 m from two microphones that are 0.5 to 1.2 m apart."""
    rng = np.random.default_rng(seed)
    positions = np.outer([-0.5, 0.5], [rng.uniform(0.5, 1.2), 0, 0])
    azimuths = rng.permutation([45, 75, 105, 135])[: rng.integers(1, 4)] + rng.uniform(-7, 7)
    x = in_a_room(positions, azimuths, np.full(len(azimuths), 2.0), speech, rng)
    return Take(x, positions, azimuths)
