"""Simulated rooms and water, and the scores of what is heard in them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra
import scipy.signal
import soundfile

import torchbeam as tb
from torchbeam.formats.boards import BOARDS

RING = tb.Array.circular(8, 0.1).positions.numpy()
RESPEAKER = 0.02285 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
ARRAYS = [
    RING,
    tb.Array.ula(6, 0.05).positions.numpy() + [0.125, 0, 0],
    *(
        np.pad(BOARDS[name].positions_mm, ((0, 0), (0, 1))) / 1000
        for name in ("respeaker_usb_4", "minidsp_uma_8", "minidsp_uma_16")
    ),
]


class Take(NamedTuple):
    x: np.ndarray  # [samples, m]
    reference: np.ndarray  # the wanted source's direct path at the origin
    rate: int
    positions: np.ndarray
    azimuths: list[float]  # the wanted source's first
    speed: float = 343.0


def voices(folder: Path, rate: int, seconds: float = 10) -> list[np.ndarray]:
    """Two talkers of the CMU ARCTIC databases, looped and equally loud."""
    found = []
    for name in ("aew", "axb"):
        speech = np.concatenate(
            [soundfile.read(path)[0] for path in sorted(folder.glob(f"*{name}*.wav"))]
        )
        speech = np.resize(scipy.signal.resample_poly(speech, rate, 16_000), int(seconds * rate))
        found.append(speech / speech.std())
    return found


def in_room(
    sounds: list[np.ndarray],
    rate: int,
    rt60: float,
    azimuths: tuple[float, ...] = (60, 150),
    positions: np.ndarray = RING,
    size: tuple[float, ...] = (6, 5, 3),
    centre: tuple[float, ...] = (2.9, 2.4, 1.2),
    distance: float = 1.5,
    seed: int = 0,
) -> Take:
    """With white noise 30 dB below the wanted source."""

    def heard(order_limit: int, count: int, sensors: np.ndarray) -> np.ndarray:
        absorption, order = pra.inverse_sabine(rt60, size) if rt60 else (1.0, 0)
        room = pra.ShoeBox(
            size, fs=rate, materials=pra.Material(absorption), max_order=min(order, order_limit)
        )
        for sound, angle in zip(sounds[:count], np.radians(azimuths), strict=False):
            room.add_source(
                centre + distance * np.array([np.cos(angle), np.sin(angle), 0]), signal=sound
            )
        room.add_microphone_array((sensors + centre).T)
        room.simulate()
        return room.mic_array.signals.T[: len(sounds[0])]

    x, reference = heard(1000, len(azimuths), positions), heard(0, 1, np.zeros((1, 3)))[:, 0]
    x = x + 10 ** (-30 / 20) * reference.std() * np.random.default_rng(seed).standard_normal(
        x.shape
    )
    return Take(x, reference, rate, positions, list(azimuths))


def random_room(sounds: list[np.ndarray], seed: int, alone: bool = False) -> Take:
    """One to three talkers, RT60 to 0.6 s, gain errors to 1 dB, and a look error to 5°."""
    rng = np.random.default_rng(seed)
    size = tuple(rng.uniform([4.5, 4.5, 2.5], [8, 7, 3.5]))
    centre = (size[0] / 2 + rng.uniform(-0.3, 0.3), size[1] / 2 + rng.uniform(-0.3, 0.3), 1.2)
    first, talkers = rng.uniform(20, 70), rng.choice([1, 2, 2, 2, 3])
    azimuths = (first, first + rng.uniform(45, 100), first + rng.uniform(180, 270))[:talkers]
    azimuths, order = azimuths[: 1 if alone else None], rng.permutation(2)
    chosen = [sounds[order[0]], sounds[order[1]], np.roll(sounds[order[0]], 50_000)]
    positions, rt60 = ARRAYS[seed % len(ARRAYS)], rng.uniform(0.16, 0.6)
    take = in_room(
        chosen, 16_000, rt60, azimuths, positions, size, centre, rng.uniform(1, 1.8), seed
    )
    gains = 10 ** (rng.uniform(-1, 1, len(positions)) / 20)
    return take._replace(x=take.x * gains, azimuths=[first + rng.uniform(-5, 5), *azimuths[1:]])


def in_water(seed: int = 0, rate: int = 8000, seconds: int = 10) -> Take:
    """12 hydrophones 0.5 m apart hear two steady noises, the unwanted one 9.5 dB stronger."""
    rng, positions = np.random.default_rng(seed), tb.Array.ula(12, 0.5).positions.numpy()
    frequencies, azimuths = np.fft.rfftfreq(rate * seconds, 1 / rate), [70.0, 115.0]
    spectra = np.fft.rfft(rng.standard_normal((2, rate * seconds))) * (
        (frequencies > 100) & (frequencies < 1400)
    )
    leads = np.outer(np.cos(np.radians(azimuths)), positions[:, 0]) / 1500
    mixed = np.einsum(
        "s,sf,smf->mf", [1, 3], spectra, np.exp(2j * np.pi * leads[..., None] * frequencies)
    )
    x = np.fft.irfft(mixed).T + 0.05 * rng.standard_normal((rate * seconds, 12))
    return Take(x, np.fft.irfft(spectra[0]), rate, positions, azimuths, 1500.0)


def level_db(output: np.ndarray, reference: np.ndarray) -> float:
    """Of the reference's part in the output."""
    return float(20 * np.log10(abs(output @ reference) / (reference @ reference)))


def si_sdr(output: np.ndarray, reference: np.ndarray) -> float:
    target = reference * (output @ reference) / (reference @ reference)
    return float(10 * np.log10((target @ target) / ((output - target) @ (output - target))))
