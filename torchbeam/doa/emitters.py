"""The emitters in a band: RAP-MUSIC in each frequency bin, with like neighbours grouped.

Each bin may hold fewer than the sensors, however many there are in all. The grouping is ours.
"""

import math
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam.doa.directions import Aliases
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
_ONE_SPOT = 0.97  # and from which they are within 3° on a line of four
_LOUDEST_SIDEBAND = 0.1  # of its emitter's strongest bin
# A keyed pulse's sidelobes are 0.6 of its width apart, so a lobe and the gap before it fit in this.
_SIDELOBE_WIDTHS = 0.8
# A bin has a leader if that is so many times the rest. It is still the same transmitter if its
# wave, echoes and all, is this like that of the last such bin, at most this share of the band away.
_LEADING = 10.0
_UNBROKEN = 0.8
_WIDEST_GAP = 1 / 256
_COHERENT = 4.0  # times the second eigenvalue: a wave that is stronger is part of the leader
LEAST_LINES = 5  # fewer pieces than this may well be emitters in a row


class Emitter(NamedTuple):
    u: np.ndarray
    power: float
    peak_power: float  # in its strongest bin
    centre_bin: float  # counted from the lowest frequency
    width_bins: int
    seed_bin: int  # the strongest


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


class _Band(NamedTuple):
    """Where something about as strong as a weak emitter comes from about its direction."""

    bins: int
    heard: np.ndarray

    def widest_gap(self, first: int, second: int) -> int:
        low, high = sorted([first, second])
        between = np.unique(self.heard[(self.heard > low) & (self.heard < high)])
        return int(np.diff([low, *between, high]).max()) - 1

    def is_heard_near(self, centre: float, reach: float) -> bool:
        apart = (self.heard - centre + self.bins / 2) % self.bins - self.bins / 2
        return bool((np.abs(apart) <= reach).any())


def _is_sideband(axes: PrincipalAxes, weak: Emitter, strong: Emitter, band: _Band) -> bool:
    """Those of keyed pulses fall with the square of the distance, and come in mirrored pairs.

    If its mirror image is hidden, one still has its emitter's direction and no clear air between.
    """
    distance = max(abs(weak.centre_bin - strong.centre_bin), 1)
    skirt = min(_LOUDEST_SIDEBAND, (strong.width_bins / 2 / distance) ** 2)
    likeness = axes.likeness(weak.u, strong.u)
    if likeness <= _SIMILAR or weak.peak_power >= strong.peak_power * skirt:
        return False
    if band.is_heard_near(2 * strong.centre_bin - weak.centre_bin, weak.width_bins / 2 + TONE_BINS):
        return True
    # Far lobes barely rise above the noise, and some are missed: so the gap may grow with distance.
    room = max(_SIDELOBE_WIDTHS * strong.width_bins, distance / 2) + 2 * TONE_BINS
    has_clear_air = weak.width_bins + band.widest_gap(weak.seed_bin, strong.seed_bin) > room
    is_faint = weak.width_bins <= 3 * TONE_BINS  # and so its direction is rough
    return bool(not has_clear_air and (likeness > _SAME or is_faint))


def _run_around(bins: np.ndarray, seed: int) -> np.ndarray:
    """Those of the rising `bins` that hang together with `seed`."""
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > _BRIDGED_BINS + 1) + 1)
    return next(run for run in runs if seed in run)


def _grouped(axes: PrincipalAxes, arrivals: Arrivals, band_bins: int) -> list[Emitter]:
    """Each grows from the strongest arrival that is left."""
    bins, directions, powers = arrivals
    aliases = Aliases.of(axes)
    waves = axes.steering(directions)
    is_free = np.ones(len(bins), bool)
    emitters: list[Emitter] = []
    for seed in np.argsort(-powers):
        if not is_free[seed]:
            continue
        likeness = np.abs(waves @ waves[seed].conj()) ** 2
        is_alike = likeness > _SAME
        is_loud = powers > _EDGE * powers[seed]
        is_own = is_free & is_alike & is_loud
        run = _run_around(np.unique(bins[is_own]), bins[seed])
        is_inside = (bins >= run[0]) & (bins <= run[-1])
        is_own &= is_inside
        is_free &= ~(is_inside & is_alike)
        if len(run) < TONE_BINS:
            continue
        emitter = Emitter(
            u=aliases.mean(directions[is_own], powers[is_own]),
            power=powers[is_own].sum(),
            peak_power=powers[seed],
            centre_bin=float(np.average(bins[is_own], 0, powers[is_own])),
            width_bins=run[-1] - run[0] + 1,
            seed_bin=bins[seed],
        )
        band = _Band(band_bins, bins[is_loud & (likeness > _SIMILAR)])
        if not any(_is_sideband(axes, emitter, stronger, band) for stronger in emitters):
            emitters.append(emitter)
    return emitters


def _led_stretches(eigenvalues: np.ndarray, leaders: np.ndarray) -> list[np.ndarray]:
    """Runs of bins that one transmitter leads. Its echoes change its wave, but only by degrees."""
    led = np.flatnonzero(eigenvalues[:, -1] > _LEADING * eigenvalues[:, -2])
    waves = leaders[led]
    is_unlike = np.abs((waves[1:] * waves[:-1].conj()).sum(1)) ** 2 < _UNBROKEN
    is_far = np.diff(led) > max(_WIDEST_GAP * len(eigenvalues), _BRIDGED_BINS + 1)
    return np.split(led, np.flatnonzero(is_unlike | is_far) + 1) if len(led) else []


def _as_one(axes: PrincipalAxes, lines: list[Emitter]) -> Emitter:
    """It has the direction and the power of its strongest path, and the width of all."""
    strongest = max(lines, key=lambda line: line.power)
    direct = [line for line in lines if axes.likeness(line.u, strongest.u) > _SIMILAR]
    powers = np.array([line.power for line in direct])
    centres = np.array([line.centre_bin for line in lines])
    half_widths = np.array([line.width_bins / 2 for line in lines])
    return strongest._replace(
        u=Aliases.of(axes).mean(np.array([line.u for line in direct]), powers),
        power=powers.sum(),
        centre_bin=float(np.average([line.centre_bin for line in direct], 0, powers)),
        width_bins=round((centres + half_widths).max() - (centres - half_widths).min()),
    )


def _with_lines_joined(
    axes: PrincipalAxes,
    emitters: list[Emitter],
    eigenvalues: np.ndarray,
    leaders: np.ndarray,
    least_lines: int,
) -> list[Emitter]:
    """A transmitter that repeats itself has a spectrum of lines, and its echoes have theirs.

    `eigenvalues` are each bin's, rising, and `leaders` [bins, m] the eigenvectors of the largest.
    """
    # A source of its own would raise this to about its power. An echo, being coherent, does not.
    second_eigenvalues = eigenvalues[:, -2]
    joined = []
    left = dict(enumerate(emitters))
    for stretch in _led_stretches(eigenvalues, leaders):
        lines = [
            k
            for k, emitter in left.items()
            if stretch[0] <= emitter.seed_bin <= stretch[-1]
            and emitter.peak_power > _COHERENT * second_eigenvalues[emitter.seed_bin]
        ]
        if len(lines) >= least_lines:
            joined.append(_as_one(axes, [left.pop(k) for k in lines]))
    return [*joined, *left.values()]


def _with_combs_joined(axes: PrincipalAxes, emitters: list[Emitter]) -> list[Emitter]:
    """Many lines from one spot are one transmitter, however far apart or overlaid by others."""
    left = sorted(emitters, key=lambda emitter: -emitter.power)
    joined = []
    while left:
        is_line = axes.likeness(np.array([emitter.u for emitter in left]), left[0].u) > _ONE_SPOT
        if is_line.sum() < LEAST_LINES:
            joined.append(left.pop(0))
        else:
            joined.append(_as_one(axes, list(compress(left, is_line))))
            left = list(compress(left, ~is_line))
    return joined


def find_emitters(
    axes: PrincipalAxes, blocks: Iterable[Tensor], bins: int, least_lines: int = LEAST_LINES
) -> tuple[list[Emitter], Arrivals]:
    """The strongest first, and the waves in each bin that they are made of."""
    covariances, frames = cross_spectra(blocks, len(axes.coordinates), bins)
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    counts = count_sources(eigenvalues, frames, _LEAST_RATIO, _RARE_NATS + math.log(bins))
    arrivals = rap_music(axes, covariances, counts)
    emitters = _grouped(axes, arrivals, bins)
    emitters = _with_lines_joined(axes, emitters, eigenvalues, eigenvectors[..., -1], least_lines)
    emitters = _with_combs_joined(axes, emitters)
    return sorted(emitters, key=lambda emitter: -emitter.power), arrivals


def count_directions(axes: PrincipalAxes, emitters: list[Emitter]) -> int:
    """Pieces of a broad source that is too weak for every bin are alike, and count once."""
    apart: list[Emitter] = []
    for emitter in emitters:
        if all(axes.likeness(emitter.u, other.u) < _SIMILAR for other in apart):
            apart.append(emitter)
    return len(apart)
