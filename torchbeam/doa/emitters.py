"""The emitters in a band: RAP-MUSIC in each frequency bin, with like neighbours grouped.

Each bin may hold fewer than the sensors, however many there are in all. The grouping is ours.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam.doa.mdl import count_sources
from torchbeam.doa.principal_axes import PrincipalAxes
from torchbeam.doa.rap_music import Arrivals, rap_music

_FEWEST_BINS = 16
_MOST_ENTRIES = 1 << 22  # of all the bins' covariances: 64 MB
_KAISER_BETA = 10.0  # sidelobes 74 dB down, so that a strong emitter hides no weak one
# For MDL: a source is twice the noise, and by chance about one band in fifty has a false one.
_LEAST_RATIO = 2.0
_RARE_NATS = 4.0
_EDGE = 0.03  # of its strongest bin, 15 dB down: where an emitter ends
TONE_BINS = 3  # the window makes even a tone so wide
_BRIDGED_BINS = 2  # a gap of so many does not end an emitter
# |aᴴb|² from which two waves are one direction, and from which they may be.
_SAME = 0.9
_SIMILAR = 0.7
_LOUDEST_SIDEBAND = 0.1  # of its emitter's strongest bin


class Emitter(NamedTuple):
    u: np.ndarray
    power: float
    peak_power: float  # in its strongest bin
    centre_bin: float  # counted from the lowest frequency
    width_bins: int


def _least_frames(sensors: int) -> int:
    """For a covariance whose noise eigenvalues are about equal."""
    return max(16, 3 * sensors)


def least_snapshots(sensors: int) -> int:
    return _FEWEST_BINS * _least_frames(sensors)


def bins_for(snapshots: int, sensors: int, most: int) -> int:
    """As many as leave enough frames for each; 0 if that is too few."""
    fit_in_memory = max(_MOST_ENTRIES / sensors**2, _FEWEST_BINS)
    fitting = min(snapshots / _least_frames(sensors), most, fit_in_memory)
    return 2 ** int(math.log2(fitting)) if fitting >= _FEWEST_BINS else 0


def cross_spectra(blocks: Iterable[Tensor], sensors: int, bins: int) -> tuple[np.ndarray, int]:
    """Welch's, from blocks [m, n]: [bins, m, m] from the lowest frequency up, and the frames."""
    window = torch.kaiser_window(bins, True, _KAISER_BETA, dtype=torch.float64)
    hop = bins // 2
    sums = torch.zeros(bins, sensors, sensors, dtype=torch.complex128)
    held = sums.new_zeros(sensors, 0)
    frames = 0
    for block in blocks:
        held = torch.cat([held, block], 1)
        if held.shape[1] >= bins:
            spectra = torch.fft.fft(held.unfold(1, bins, hop) * window).permute(2, 0, 1)
            sums += spectra @ spectra.mH
            frames += spectra.shape[2]
            held = held[:, spectra.shape[2] * hop :]
    return (torch.fft.fftshift(sums, 0) / (frames * bins * window.square().sum())).numpy(), frames


def arrivals_by_bin(axes: PrincipalAxes, blocks: Iterable[Tensor], bins: int) -> Arrivals:
    covariances, frames = cross_spectra(blocks, len(axes.coordinates), bins)
    eigenvalues = np.linalg.eigvalsh(covariances)
    counts = count_sources(eigenvalues, frames, _LEAST_RATIO, _RARE_NATS + math.log(bins))
    return rap_music(axes, covariances, counts)


def _is_sideband(axes: PrincipalAxes, weak: Emitter, strong: Emitter) -> bool:
    """Those of keyed pulses fall with the square of the distance."""
    distance = max(abs(weak.centre_bin - strong.centre_bin), 1)
    skirt = min(_LOUDEST_SIDEBAND, (strong.width_bins / 2 / distance) ** 2)
    is_alike = axes.likeness(weak.u, strong.u) > _SIMILAR
    return bool(is_alike and weak.peak_power < strong.peak_power * skirt)


def _run_around(bins: np.ndarray, seed: int) -> np.ndarray:
    """Those of the rising `bins` that hang together with `seed`."""
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > _BRIDGED_BINS + 1) + 1)
    return next(run for run in runs if seed in run)


def group_emitters(axes: PrincipalAxes, arrivals: Arrivals) -> list[Emitter]:
    """The strongest first. Each grows from the strongest arrival that is left."""
    bins, directions, powers = arrivals
    waves = axes.steering(directions)
    is_free = np.ones(len(bins), bool)
    emitters: list[Emitter] = []
    for seed in np.argsort(-powers):
        if not is_free[seed]:
            continue
        is_alike = np.abs(waves @ waves[seed].conj()) ** 2 > _SAME
        is_own = is_free & is_alike & (powers > _EDGE * powers[seed])
        run = _run_around(np.unique(bins[is_own]), bins[seed])
        is_inside = (bins >= run[0]) & (bins <= run[-1])
        is_own &= is_inside
        is_free &= ~(is_inside & is_alike)
        emitter = Emitter(
            u=np.average(directions[is_own], 0, powers[is_own]),
            power=powers[is_own].sum(),
            peak_power=powers[seed],
            centre_bin=float(np.average(bins[is_own], 0, powers[is_own])),
            width_bins=run[-1] - run[0] + 1,
        )
        is_sideband = any(_is_sideband(axes, emitter, stronger) for stronger in emitters)
        if len(run) >= TONE_BINS and not is_sideband:
            emitters.append(emitter)
    return sorted(emitters, key=lambda emitter: -emitter.power)


def count_directions(axes: PrincipalAxes, emitters: list[Emitter]) -> int:
    """Pieces of a broad source that is too weak for every bin are alike, and count once."""
    apart: list[Emitter] = []
    for emitter in emitters:
        if all(axes.likeness(emitter.u, other.u) < _SIMILAR for other in apart):
            apart.append(emitter)
    return len(apart)
