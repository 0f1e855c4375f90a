"""The sources at two sensors far apart, as peaks of GCC-PHAT.

A point's phase there fits dozens of directions alike, so its one vote is mostly wasted. The
correlation lets it count for all of them.
"""

from dataclasses import replace

import numpy as np

from torchbeam.doa.wideband.clusters import MOST_SOURCES, Clustering, Source

_LEAST_SIZE = 2 * np.pi  # kr of the median bin, at which a phase fits four directions
_STEPS_A_RADIAN = 4  # of the grid, in the highest bin's phase
_CHANCE_SIGMAS = 7.0
# Of the highest peak. A room's echoes seldom pass the second, and a third talker may not either.
_LEAST_HEIGHT = 0.25
_SURE_HEIGHT = 0.4
_BINS_A_LEVEL = 9  # over which a source's share of the points is judged
_OWN_MATCH = 0.9  # from which a point counts toward a source's power


def with_correlation_peaks(clustering: Clustering) -> Clustering:
    points = clustering.points
    if points.x.shape[2] != 2 or len(points.bins) < _BINS_A_LEVEL:
        return clustering
    sizes = points.wavenumbers.numpy() * points.axes.radii[0]
    if np.median(sizes) < _LEAST_SIZE:
        return clustering
    phases = (points.x[..., 1] * points.x[..., 0].conj()).sgn()
    cross_spectrum = (points.weights * phases).sum(1).numpy()
    bin_weights = points.weights.sum(1).numpy()
    chance = float(points.weights.square().sum() / 2) ** 0.5
    baseline_m = points.axes.coordinates[1, 0] - points.axes.coordinates[0, 0]
    grid = np.linspace(-1, 1, int(4 * _STEPS_A_RADIAN * sizes.max()))

    def waves(u: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.outer(u, points.wavenumbers.numpy() * baseline_m))

    def left_by(sources: list[Source]) -> np.ndarray:
        """A source explains what points its way in each bin, and with that its sidelobes."""
        left = cross_spectrum
        for wave in waves(np.array([source.u[0] for source in sources])):
            own = np.convolve(
                (left * wave.conj()).real, np.ones(_BINS_A_LEVEL) / _BINS_A_LEVEL, "same"
            )
            left = left - own.clip(0, bin_weights) * wave
        return left

    sources = list(clustering.sources)
    steering = waves(grid).conj()
    highest = (steering @ cross_spectrum).real.max()
    while len(sources) < MOST_SOURCES:
        correlation = (steering @ left_by(sources)).real
        height = float(correlation.max())
        if height < max(_CHANCE_SIGMAS * chance, _LEAST_HEIGHT * highest):
            break
        u = grid[[correlation.argmax()]]
        # Many points match by chance, so of their power it gets only its share of the correlation.
        matching_power = float(points.power[points.match(u[None])[..., 0] > _OWN_MATCH].sum())
        power = matching_power * height / bin_weights.sum()
        sources.append(Source(u, height, power, is_doubtful=height < _SURE_HEIGHT * highest))
    return replace(clustering, sources=sources)
