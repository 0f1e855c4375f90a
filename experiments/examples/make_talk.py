"""Make a sound recording: two made-up voices at a ring of 6 microphones, without echoes."""

import numpy as np

import torchbeam as tb
from experiments.examples.samples import folder_argument, positions_csv, wav, write

RING = tb.Array.circular(6, 0.08).positions.numpy()


def voice(pitch_hz: float, samples: int, rate: int, seed: int) -> np.ndarray:
    """Syllables of a wavering buzz, with pauses between them."""
    rng, t = np.random.default_rng(seed), np.arange(samples) / rate
    phase = 2 * np.pi * np.cumsum(pitch_hz * (1 + 0.1 * np.sin(4 * t + seed))) / rate
    buzz = sum(
        np.sin(k * phase + rng.uniform(0, 7)) / k**0.7 for k in range(1, int(3800 / pitch_hz))
    )
    beats = (3 + seed % 3 / 2) * t
    syllables = (
        np.sin(np.pi * beats) ** 2 * (rng.random(int(beats[-1]) + 1) < 0.7)[beats.astype(int)]
    )
    return 0.05 * syllables * (buzz + 0.1 * rng.standard_normal(samples))


def arriving(sound: np.ndarray, rate: float, leads: np.ndarray) -> np.ndarray:
    """[samples, m], for sensors that hear it so many seconds before the origin does."""
    size = 2 * len(sound)
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(size, 1 / rate), leads))
    return np.fft.irfft(np.fft.rfft(sound, size)[:, None] * turns, axis=0)[: len(sound)]


def talk(
    positions: np.ndarray = RING, rate: int = 16_000, seconds: float = 6
) -> tuple[np.ndarray, np.ndarray]:
    """The samples of voices from 180° and 70°, and the first voice alone at the origin."""
    voices = [
        voice(pitch, int(seconds * rate), rate, seed) for seed, pitch in enumerate((120, 205))
    ]
    pointing = np.array([[np.cos(angle), np.sin(angle), 0] for angle in np.radians([180, 70])])
    x = sum(arriving(v, rate, positions @ u / 343) for v, u in zip(voices, pointing, strict=True))
    return x + 3e-4 * np.random.default_rng(0).standard_normal(
        (len(voices[0]), len(positions))
    ), voices[0]


def main() -> None:
    folder = folder_argument(__doc__, "outputs/talk")
    write(folder, {"talk.wav": wav(talk()[0], 16_000), "mics.csv": positions_csv(RING)})


if __name__ == "__main__":
    main()
