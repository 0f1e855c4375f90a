"""Channels whose phase turns steadily against the others', as with unlocked oscillators."""

from dataclasses import replace

import numpy as np

from torchbeam.array import Array
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.recordings.faults.telling import tell_of_repair
from torchbeam.recordings.retiming import Timing
from torchbeam.recordings.survey import SLICES
from torchbeam.settings.messages import Remedy

_LEAST_SLICES = 8  # to tell a steady turn from scatter
# In turns over all the slices: the least that matters, and what counts as in step.
_LEAST_TURNS = 0.15
_STILL_TURNS = 0.05
_OVERSAMPLING = 256  # of the spectrum over the slices, which gives the turns to 1/256
# A source that moves turns the phases in proportion to the positions. This share must be otherwise.
_UNLIKE_MOTION = 0.25
# The slices must differ by so many nats, and by at most this share of that once mended.
_LEAST_CHANGE = 0.1
_LEFT_OVER = 0.2
_SLICE_SNAPSHOTS_A_SENSOR = (16, 512)
_MOST_ENTRIES = 1 << 22  # samples that are read for such slices


def short_slices(snapshots: int, sensors: int) -> list[int]:
    """Their lengths. A fast drift shows only in these, and the survey's own then refine it."""
    lengths = [count * sensors for count in _SLICE_SNAPSHOTS_A_SENSOR]
    return [n for n in lengths if SLICES * n < min(snapshots, _MOST_ENTRIES // sensors)]


def _change_over_time(slices: np.ndarray, snapshots: float) -> float:
    """How far covariances [n, m, m] of so many snapshots each differ, in nats beyond chance."""
    m = slices.shape[1]
    powers = np.einsum("sii->s", slices).real
    scaled = slices[powers > 0] / powers[powers > 0, None, None] * m + 1e-3 * np.eye(m)
    spread = np.linalg.slogdet(scaled.mean(0))[1] - np.linalg.slogdet(scaled)[1].mean()
    return float(spread - m * m / (2 * max(snapshots - m / 2, 1)))


def _turns_in(slices: np.ndarray) -> np.ndarray:
    """Of each channel over all the slices, against the largest group that keeps in step."""
    size = _OVERSAMPLING * len(slices)
    spectrum = np.abs(np.fft.fft(np.exp(1j * np.angle(slices[:, :, 0])), size, axis=0))
    turns = np.fft.fftfreq(size, 1 / len(slices))[spectrum.argmax(0)]
    is_alike = np.abs(turns[:, None] - turns) < _STILL_TURNS
    is_steady = is_alike[is_alike.sum(1).argmax()]
    return np.where(is_steady, 0, turns - turns[is_steady].mean())


def _may_be_motion(turns: np.ndarray, coordinates: np.ndarray) -> bool:
    """`turns` are [m], or [m, instants]."""
    centred = turns - turns.mean(0)
    motion = coordinates @ np.linalg.lstsq(coordinates, centred, rcond=None)[0]
    return bool(np.linalg.norm(centred - motion) < _UNLIKE_MOTION * np.linalg.norm(centred))


def _turns_of_the_strongest(slices: np.ndarray) -> np.ndarray:
    """[m, slices], about their means. A mover need not keep its pace, as an oscillator does."""
    waves = np.linalg.eigh(slices)[1][..., -1]
    turns = np.unwrap(np.angle(waves * waves[:, :1].conj()), axis=0) / (2 * np.pi)
    return (turns - turns.mean(0)).T


def detect(slices: np.ndarray, snapshots: float, array: Array) -> np.ndarray | None:
    """Each channel's, in turns a snapshot, if undoing it makes the `slices` [n, m, m] steady."""
    count = len(slices)
    axes = PrincipalAxes.of(array.positions.numpy())
    if count < _LEAST_SLICES or array.sensors < axes.rank + 2:
        return None
    turns = _turns_in(slices)
    if np.abs(turns).max() < _LEAST_TURNS or _may_be_motion(turns, axes.coordinates):
        return None
    if _may_be_motion(_turns_of_the_strongest(slices), axes.coordinates):
        return None
    undoing = np.exp(-2j * np.pi * np.outer(np.arange(count) / count, turns))
    before = _change_over_time(slices, snapshots)
    after = _change_over_time(slices * undoing[:, :, None] * undoing[:, None].conj(), snapshots)
    is_mended = before > _LEAST_CHANGE and after < _LEFT_OVER * before
    return turns / (count * snapshots) if is_mended else None


def repair(timing: Timing, rates: np.ndarray) -> Timing:
    return replace(timing, drift=rates if timing.drift is None else timing.drift + rates)


def tell(rates: np.ndarray, names: list[int], snapshots: int) -> None:
    tell_of_repair(
        f"channels {np.array(names)[rates != 0].tolist()} drift against the others, by up to "
        f"{np.abs(rates).max() * snapshots:.3g} turns of phase in all; lock their oscillators. "
        "That is corrected",
        Remedy.to_set("drift", [float(f"{rate:.6g}") for rate in rates]),
        ending=", but the directions are right only if the phases were at the first snapshot",
    )
