"""Which sources are another's echo from a ceiling or a floor.

Such an echo comes from above or below its source, and GCC-PHAT between their separated sounds shows
it to be a delayed copy. A wall's echo is not sought: it looks like a talker who stands that way.
"""

import itertools
from typing import NamedTuple

import numpy as np

from torchbeam.doa.directions import degrees_apart
from torchbeam.doa.principal_axes import PrincipalAxes

_LONGEST_SECONDS = 0.03  # 10 m farther
# What comes sooner than this, and than sound takes to cross the array so often, is only leakage.
_SHORTEST_SECONDS = 2e-3
_CROSSINGS = 2
_SAME_AZIMUTH_DEG = 15.0
_LOADING = 0.02  # of the waves' Gram matrix, for the bins in which they are alike
_LEAST_LAGS = 64  # to judge what chance gives
_CHANCE_SIGMAS = 10.0  # a voice's pitch makes the correlation's tails longer than Gaussian
_LEAST_CORRELATION = 0.15  # less is one of the room's many echoes, within a source of its own


class Echo(NamedTuple):
    of: int  # the source that it repeats
    seconds: float
    correlation: float


def _may_reflect(axes: PrincipalAxes, source: np.ndarray, echo: np.ndarray) -> bool:
    """To a line, what comes from higher up seems nearer to broadside."""
    if axes.rank == 1:
        return bool(0 < echo[0] * source[0] < source[0] ** 2)
    return degrees_apart(axes.angles_deg(source)[0], axes.angles_deg(echo)[0]) < _SAME_AZIMUTH_DEG


def _lateness(spectra: np.ndarray, waves: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """How much more the second wave's sound follows the first's than leads it, at each lag.

    `spectra` are [bins, m] and `waves` [bins, 2, m]. What leaks into both cancels in this.
    """
    first, second = (waves.conj() * spectra[:, None]).mean(-1).T
    overlap = (waves[:, 0].conj() * waves[:, 1]).mean(1)
    of_first = (1 + _LOADING) * first - overlap * second
    of_second = (1 + _LOADING) * second - overlap.conj() * first
    weights = 1 - np.abs(overlap) ** 2
    phases = np.exp(1j * np.angle(of_second * of_first.conj()))
    correlation = np.abs(np.fft.irfft(weights * phases)) / max(weights.mean(), 1e-12)
    return correlation[lags] - correlation[-lags]


def find_echoes(
    x: np.ndarray, rate: float, speed: float, axes: PrincipalAxes, directions: np.ndarray
) -> dict[int, Echo]:
    """By the number of the source. x is sound [m, n], and `directions` are [sources, d]."""
    crossing_seconds = np.ptp(axes.coordinates[:, 0]) / speed
    shortest = int(max(_SHORTEST_SECONDS, _CROSSINGS * crossing_seconds) * rate)
    lags = np.arange(shortest + 1, min(int(_LONGEST_SECONDS * rate), x.shape[1] // 4))
    pairs = [
        (source, copy)
        for source, copy in itertools.permutations(range(len(directions)), 2)
        if _may_reflect(axes, directions[source], directions[copy])
    ]
    if len(lags) < _LEAST_LAGS or not pairs:
        return {}
    spectra = np.fft.rfft(x).T
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(x.shape[1], 1 / rate) / speed
    echoes: dict[int, Echo] = {}
    for source, copy in pairs:
        leads_m = directions[[source, copy]] @ axes.coordinates.T
        lateness = _lateness(spectra, np.exp(1j * wavenumbers[:, None, None] * leads_m), lags)
        chance = 1.48 * np.median(np.abs(lateness))  # a Gaussian's deviation, from its median size
        to_beat = echoes[copy].correlation if copy in echoes else _LEAST_CORRELATION
        if lateness.max() > max(_CHANCE_SIGMAS * chance, to_beat, -lateness.min()):
            echoes[copy] = Echo(source, lags[lateness.argmax()] / rate, lateness.max())
    return echoes
