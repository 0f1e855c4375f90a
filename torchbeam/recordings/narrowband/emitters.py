"""The emitters in a band. Each bin may hold fewer than the sensors, however many there are."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam.recordings.findings import Peak, Scan
from torchbeam.recordings.narrowband import subspace
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.shape import Shape
from torchbeam.settings import notices

_FEWEST_BINS, _MOST_BINS, _ENTRIES = 16, 4096, 1 << 22
_GLANCE_BINS, _GLANCE_SNAPSHOTS, _GLANCE_SENSORS = 128, 1 << 16, 16
_LEAST_RATIO, _RARE_NATS = 2.0, 4.0
# An emitter ends where it is 15 dB down. The window makes even a tone three bins wide.
_EDGE, _LEAST_BINS, _BRIDGED_BINS = 0.03, 3, 2
_SAME, _SIMILAR = 0.9, 0.7


class Emitter(NamedTuple):
    u: np.ndarray
    power: float
    top: float  # the power in its strongest bin
    centre: float  # these two in bins
    width: int


def _bins_for(snapshots: int, m: int, most: int) -> int:
    """As many as leave enough frames for a covariance in each; 0 if that is too few."""
    fitting = min(snapshots / max(16, 3 * m), most, max(_ENTRIES / m**2, _FEWEST_BINS))
    return 2 ** int(math.log2(fitting)) if fitting >= _FEWEST_BINS else 0


def _in_bins(shape: Shape, blocks: Iterable[Tensor], bins: int) -> subspace.Arrivals:
    """From the lowest frequency up."""
    window, m = torch.kaiser_window(bins, True, 10.0, dtype=torch.float64), len(shape.coordinates)
    sums, frames = torch.zeros(bins, m, m, dtype=torch.complex128), 0
    held = sums.new_zeros(m, 0)
    for block in blocks:
        held = torch.cat([held, block], 1)
        if held.shape[1] >= bins:
            spectra = torch.fft.fft(held.unfold(1, bins, bins // 2) * window).permute(2, 0, 1)
            sums += spectra @ spectra.mH
            frames, held = frames + spectra.shape[2], held[:, spectra.shape[2] * bins // 2 :]
    covariances = (torch.fft.fftshift(sums, 0) / (frames * bins * window.square().sum())).numpy()
    values = np.linalg.eigvalsh(covariances)
    counts = subspace.count_sources(values, frames, _LEAST_RATIO, _RARE_NATS + math.log(bins))
    return subspace.arrivals(shape, covariances, counts)


def _is_sideband(shape: Shape, weak: Emitter, strong: Emitter) -> bool:
    """Those of keyed pulses fall with the square of the distance."""
    reach = (strong.width / 2 / max(abs(weak.centre - strong.centre), 1)) ** 2
    is_alike = subspace.likeness(shape, weak.u, strong.u) > _SIMILAR
    return bool(is_alike and weak.top < strong.top * min(0.1, reach))


def _grouped(shape: Shape, seen: subspace.Arrivals) -> list[Emitter]:
    free, found = np.ones(len(seen.place), bool), list[Emitter]()
    waves = subspace.steering(shape, seen.u)
    for seed in np.argsort(-seen.power):
        if not free[seed]:
            continue
        alike, top = np.abs(waves @ waves[seed].conj()) ** 2, seen.power[seed]
        own = free & (alike > _SAME) & (seen.power > _EDGE * top)
        bins = np.unique(seen.place[own])
        runs = np.split(bins, np.flatnonzero(np.diff(bins) > _BRIDGED_BINS + 1) + 1)
        run = next(run for run in runs if seen.place[seed] in run)
        inside = (seen.place >= run[0]) & (seen.place <= run[-1])
        own, free = own & inside, free & ~(inside & (alike > _SAME))
        u, centre = (np.average(v[own], 0, seen.power[own]) for v in (seen.u, seen.place))
        emitter = Emitter(u, seen.power[own].sum(), top, float(centre), run[-1] - run[0] + 1)
        if len(run) >= _LEAST_BINS and not any(_is_sideband(shape, emitter, e) for e in found):
            found.append(emitter)
    return sorted(found, key=lambda emitter: -emitter.power)


def by_frequency(found: Prepared, spectra: Scan) -> Scan:
    capture, shape = found.capture, Shape.of(found.array.positions.numpy())
    if not (bins := _bins_for(found.survey.snapshots or 0, found.array.sensors, _MOST_BINS)):
        needed = _FEWEST_BINS * max(16, 3 * found.array.sensors)
        raise ValueError(f"by_frequency needs {needed} snapshots or more; give a longer recording")
    seen = _in_bins(shape, found.blocks("Finding emitters"), bins)
    step, peaks = (capture.sample_rate or 1) / bins, []
    carrier = capture.sample_rate and capture.keys.array.carrier_hz(capture.recording)

    def angles_of(u: np.ndarray, place: float) -> tuple[float, float]:
        """Off the carrier the array is another number of wavelengths across."""
        scale = 1 + (place - bins // 2) * step / carrier if carrier else 1
        azimuth, elevation = shape.angles_deg(u / scale)
        return found.angles.folded(azimuth), elevation

    for e in _grouped(shape, seen):
        peak = Peak(
            *angles_of(e.u, e.centre), 10 * math.log10(e.power), remark=shape.mirror_note(e.u)
        )
        offset = e.centre - bins // 2
        is_constant = bool(abs(offset) < 0.25 and e.width <= 2 * _LEAST_BINS)
        band = float(offset * step), float(e.width * step)
        peaks.append(replace(peak, is_constant=is_constant, band_hz=band))
    azimuths = [angles_of(u, place)[0] for u, place in zip(seen.u, seen.place, strict=True)]
    points = np.array([(seen.place - bins // 2) * step, azimuths, 10 * np.log10(seen.power)])
    return replace(spectra, peaks=peaks, arrivals=points)


def warn_if_crowded(found: Prepared) -> None:
    m, length = found.array.sensors, min(found.survey.snapshots or 0, _GLANCE_SNAPSHOTS)
    if m > _GLANCE_SENSORS or not (bins := _bins_for(length, m, _GLANCE_BINS)):
        return
    shape, apart = Shape.of(found.array.positions.numpy()), list[Emitter]()
    for emitter in _grouped(shape, _in_bins(shape, [found.read(0, length)], bins)):
        # Pieces of a broad source that is too weak for every bin are alike, and count once.
        if all(subspace.likeness(shape, emitter.u, other.u) < _SIMILAR for other in apart):
            apart.append(emitter)
    if len(apart) >= m:
        notices.warn(
            f"the band holds at least {len(apart)} emitters, too many for {m} sensors at once, so "
            "the peaks may be false; by_frequency=true lists them"
        )
