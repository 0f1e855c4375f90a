"""Make a sound recording: two made-up voices in a room, at a ring of 6 microphones."""

import numpy as np

from experiments.examples.make_talk import RING, voice
from experiments.examples.samples import folder_argument, positions_csv, wav, write

RATE = 16_000  # Hz
SPEED = 343.0  # m/s
ROOM_M = np.array([6.0, 5.0, 3.0])
CENTRE_M = np.array([2.9, 2.4, 1.2])  # of the ring; off the room's, so that no echoes coincide
DISTANCE_M = 1.5  # of each talker
REFLECTION = 0.78  # of a wall, in amplitude: by Sabine's formula, an RT60 of 0.3 s
_BOUNCES = 20  # along each axis; later echoes are over 60 dB down
_OVERSAMPLING = 32  # so that rounding a delay turns no frequency by more than 3°


def response(source_m: np.ndarray, sensor_m: np.ndarray, size: int, bounces: int) -> np.ndarray:
    """The room's, at the frequencies of a real FFT of this size, by the image method."""
    cells = np.stack(np.meshgrid(*[np.arange(-bounces, bounces + 1)] * 3), -1).reshape(-1, 3)
    images_m = cells * ROOM_M + np.where(cells % 2, ROOM_M - source_m, source_m)
    paths_m = np.linalg.norm(images_m - sensor_m, axis=1)
    delays = np.rint(paths_m / SPEED * RATE * _OVERSAMPLING).astype(int)
    pulses = np.bincount(delays, REFLECTION ** abs(cells).sum(1) / paths_m)
    return np.fft.rfft(pulses, size * _OVERSAMPLING)[: size // 2 + 1]


def in_room(
    sound: np.ndarray, azimuth_deg: float, positions_m: np.ndarray, bounces: int = _BOUNCES
) -> np.ndarray:
    """[samples, m], for positions about the ring's centre."""
    angle = np.radians(azimuth_deg)
    source_m = CENTRE_M + DISTANCE_M * np.array([np.cos(angle), np.sin(angle), 0])
    size = len(sound) + RATE  # All echoes end within a second.
    responses = [response(source_m, CENTRE_M + point, size, bounces) for point in positions_m]
    return np.fft.irfft(np.fft.rfft(sound, size) * responses, size).T[: len(sound)]


def main() -> None:
    folder = folder_argument(__doc__, "outputs/room")
    wanted = voice(120, 8 * RATE, RATE, seed=0)
    rival = voice(205, 8 * RATE, RATE, seed=1)
    x = in_room(wanted, 180, RING) + in_room(rival, 70, RING)
    x += 3e-4 * np.random.default_rng(0).standard_normal(x.shape)
    contents = {
        "talk.wav": wav(x, RATE),
        "direct.wav": wav(in_room(wanted, 180, np.zeros((1, 3)), bounces=0), RATE),
        "mics.csv": positions_csv(RING),
    }
    write(folder, contents)


if __name__ == "__main__":
    main()
