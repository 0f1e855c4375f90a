"""Channels whose phase turns steadily against the others', as with unlocked oscillators."""

import numpy as np

from torchbeam.array import Array
from torchbeam.recordings.shape import Shape

_LEAST_TURNS, _STILL_TURNS, _OVERSAMPLING = 0.15, 0.05, 256
# A source that moves turns the phases in proportion to the positions.
_UNLIKE_MOTION, _LEFT_OVER, _LEAST_CHANGE = 0.25, 0.2, 0.1


def change_over_time(slices: np.ndarray, snapshots: float) -> float:
    """How far covariances [n, m, m] of so many snapshots each differ, in nats beyond chance."""
    m, powers = slices.shape[1], np.einsum("sii->s", slices).real
    scaled = slices[powers > 0] / powers[powers > 0, None, None] * m + 1e-3 * np.eye(m)
    spread = np.linalg.slogdet(scaled.mean(0))[1] - np.linalg.slogdet(scaled)[1].mean()
    return float(spread - m * m / (2 * max(snapshots - m / 2, 1)))


def drift_in(slices: np.ndarray, snapshots: float, array: Array) -> np.ndarray | None:
    """Each channel's, in turns for each snapshot, if undoing it makes the recording steady."""
    count, coordinates = len(slices), Shape.of(array.positions.numpy()).coordinates
    if count < 8 or array.sensors < coordinates.shape[1] + 2:
        return None
    spectrum = np.abs(
        np.fft.fft(np.exp(1j * np.angle(slices[:, :, 0])), _OVERSAMPLING * count, axis=0)
    )
    turns = np.fft.fftfreq(_OVERSAMPLING * count, 1 / count)[spectrum.argmax(0)]
    alike = np.abs(turns[:, None] - turns) < _STILL_TURNS
    steady = alike[alike.sum(1).argmax()]
    turns = np.where(steady, 0, turns - turns[steady].mean())
    centred = turns - turns.mean()
    motion = coordinates @ np.linalg.lstsq(coordinates, centred, rcond=None)[0]
    if np.abs(turns).max() < _LEAST_TURNS or np.linalg.norm(
        centred - motion
    ) < _UNLIKE_MOTION * np.linalg.norm(centred):
        return None
    undone = np.exp(-2j * np.pi * np.outer(np.arange(count) / count, turns))
    mended = slices * undone[:, :, None] * undone[:, None].conj()
    before, after = (change_over_time(values, snapshots) for values in (slices, mended))
    is_mended = before > _LEAST_CHANGE and after < _LEFT_OVER * before
    return turns / (count * snapshots) if is_mended else None
