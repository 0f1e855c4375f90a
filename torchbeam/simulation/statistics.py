"""Statistics over trials that merge exactly across chunks and across runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from torchbeam.settings.units import FLOOR_DB, decibels

_SMALL_SAMPLE_T = (12.706205, 4.302653, 3.182446, 2.776445, 2.570582)


def t_quantile(freedom: int) -> float:
    """Student's 97.5% point, by its Cornish-Fisher series beyond the first few."""
    if freedom <= len(_SMALL_SAMPLE_T):
        return _SMALL_SAMPLE_T[freedom - 1]
    z = NormalDist().inv_cdf(0.975)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / freedom**power for power, term in enumerate(terms, 1))


@dataclass(frozen=True)
class Moments:
    """The mean of `count` trials, and their sum of squared deviations from it."""

    count: int
    mean: np.ndarray
    deviations: np.ndarray

    def merge(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        spread = shift**2 * self.count * other.count / count
        return Moments(
            count,
            self.mean + shift * other.count / count,
            self.deviations + other.deviations + spread,
        )

    def at(self, index: int | slice) -> "Moments":
        return Moments(self.count, self.mean[index], self.deviations[index])

    @property
    def margin(self) -> np.ndarray:
        """Half the width of the mean's 95% interval; NaN for one trial, which gives none."""
        if self.count < 2:
            return np.full_like(self.mean, np.nan)
        return t_quantile(self.count - 1) * np.sqrt(self.deviations / (self.count - 1) / self.count)

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean - self.margin, self.mean + self.margin

    @property
    def mean_db(self) -> np.ndarray:
        return decibels(self.mean)

    @property
    def band_db(self) -> tuple[np.ndarray, np.ndarray]:
        """The 95% interval in dB, by the delta method, which keeps its lower end finite."""
        margin_db = 10 / math.log(10) * self.margin / np.maximum(self.mean, 10 ** (FLOOR_DB / 10))
        return self.mean_db - margin_db, self.mean_db + margin_db


@dataclass(frozen=True)
class Lead:
    """What `Run.compare` gives, with a value at each of the run's `snapshots`.

    Attributes:
        lead_db: By how much one mean SINR lies above the other.
        band_db: The two ends of its paired 95% interval.
    """

    lead_db: np.ndarray
    band_db: tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class CrossMoments:
    """The SINRs of several beamformers over the same trials, and how they vary together."""

    labels: list[str]
    count: int
    mean: np.ndarray  # [points, labels]
    deviations: np.ndarray  # [points, labels, labels]: the sums of products of deviations

    def of(self, labels: Mapping[str, str]) -> "CrossMoments":
        """Those that the values name, under the keys as their new labels."""
        rows = [self.labels.index(label) for label in labels.values()]
        deviations = self.deviations[:, rows][:, :, rows]
        return CrossMoments(list(labels), self.count, self.mean[:, rows], deviations)

    def at_the_end(self) -> "CrossMoments":
        return CrossMoments(self.labels, self.count, self.mean[-1:], self.deviations[-1:])

    def merge(self, other: "CrossMoments") -> "CrossMoments":
        other = other.of({label: label for label in self.labels})
        count = self.count + other.count
        shift = other.mean - self.mean
        spread = shift[:, :, None] * shift[:, None, :] * self.count * other.count / count
        mean = self.mean + shift * other.count / count
        return CrossMoments(self.labels, count, mean, self.deviations + other.deviations + spread)

    def lead(self, first: str, second: str) -> Lead:
        """By the delta method: log(μa/μb) varies as the mean of a/μa − b/μb does."""
        pair = self.of({"a": first, "b": second})
        gradient = np.array([1, -1]) / np.maximum(pair.mean, 10 ** (FLOOR_DB / 10))
        deviations = np.einsum("pi,pij,pj->p", gradient, pair.deviations, gradient).clip(min=0)
        lead_db = decibels(pair.mean[:, 0]) - decibels(pair.mean[:, 1])
        margin_db = 10 / math.log(10) * Moments(self.count, lead_db, deviations).margin
        return Lead(lead_db, (lead_db - margin_db, lead_db + margin_db))


@dataclass(frozen=True)
class BitErrors:
    errors: Moments  # counted in each trial
    bits: np.ndarray  # in each trial

    def merge(self, other: "BitErrors") -> "BitErrors":
        return BitErrors(self.errors.merge(other.errors), self.bits)

    def at(self, index: int) -> "BitErrors":
        return BitErrors(self.errors.at(index), self.bits[index])

    @property
    def rate(self) -> np.ndarray:
        """NaN where no bit has been counted yet."""
        return self.errors.mean / np.where(self.bits > 0, self.bits, np.nan)

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """Wilson's 95% interval, which has an upper end even without errors.

        A trial's errors come together, so the bits count for fewer as the trials differ more.
        """
        rate, trials, z = self.rate, self.errors.count, NormalDist().inv_cdf(0.975)
        binomial = np.maximum(self.bits * rate * (1 - rate), 1e-300)
        clustering = np.maximum(self.errors.deviations / max(trials - 1, 1) / binomial, 1)
        spread = z**2 * clustering / np.maximum(trials * self.bits, 1)
        half = np.sqrt(spread * rate * (1 - rate) + spread**2 / 4)
        low, high = ((rate + spread / 2 + side * half) / (1 + spread) for side in (-1, 1))
        return np.where(rate == 0, 0, low), high

    @staticmethod
    def deviations_from(
        rate: np.ndarray, high: np.ndarray, bits: np.ndarray, trials: int
    ) -> np.ndarray:
        """Those of `errors` for which `band` has this upper end."""
        spread = (high - rate) ** 2 / np.maximum(high * (1 - high), 1e-300)
        clustering = spread * trials * bits / NormalDist().inv_cdf(0.975) ** 2
        return np.nan_to_num(clustering * (trials - 1) * bits * rate * (1 - rate))
