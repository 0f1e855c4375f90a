"""Channels that are late, throughout or from some snapshot on, by more than any wave explains.

They are found by GCC-PHAT, and no plane wave is presumed. `possible` is the longest lag that a wave
can have across the array, in samples. For shorter ones in sound, see `skew_and_polarity`.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchbeam.doa.gcc import gcc_phat
from torchbeam.recordings.faults.telling import tell_of_repair
from torchbeam.recordings.retiming import Delays, Timing
from torchbeam.settings.messages import Remedy

Read = Callable[[int, int], Tensor]
_STRETCHES = 12  # that are looked at, spread over the recording
_SHORTEST = 512  # samples in one
_LONGEST = 1 << 14
_MOST_ENTRIES = 1 << 20  # of all channels together
_POSSIBLE_LAGS_A_STRETCH = 16
_SIGNIFICANT = 7.0  # times the rms of the correlation: noise does not reach it
_RAYLEIGH_MEDIAN = 0.83  # of the rms
_BANDS = 64  # in which a short lag must show as a slope of phase
_IN_LINE = 0.8  # the share of the bands' sum that must be left when the slope is undone


def _has_slope(cross_spectrum: Tensor, lag: int) -> bool:
    """Two emitters at different frequencies line up at some small lag too, without any slope."""
    n = len(cross_spectrum)
    undone = cross_spectrum * torch.exp(2j * torch.pi * lag * torch.fft.fftfreq(n))
    bands = torch.fft.fftshift(undone)[: n // _BANDS * _BANDS].view(_BANDS, -1)
    sums = bands.sum(1)
    sums = torch.where(sums.abs() > 2 * bands.shape[1] ** 0.5, sums, 0)  # The others hold noise.
    slope = (sums[1:] * sums[:-1].conj()).sum()
    is_level = abs(float(slope.angle())) < np.pi * abs(lag) / _BANDS / 2
    return bool(is_level and slope.abs() > 0 and sums.sum().abs() > _IN_LINE * sums.abs().sum())


def _lags_in(x: Tensor, possible: float) -> np.ndarray:
    """Of each channel behind the first: 0 if possible for a wave, and NaN if unclear."""
    cross_spectra, correlation, lags = gcc_phat(x)
    peak, at = correlation.max(1)
    rms = correlation[:, lags.abs() < x.shape[1] / 8].median(1).values / _RAYLEIGH_MEDIAN
    is_clear = peak > _SIGNIFICANT * rms
    as_a_wave = correlation[:, lags.abs() <= possible].amax(1)
    mirrored = correlation[torch.arange(len(x)), -at]  # An echo shows on both sides of 0.
    is_late = is_clear & (torch.maximum(as_a_wave, mirrored) < peak / 2)
    found = np.where(is_clear & (as_a_wave > peak / 2), 0.0, np.nan)
    for k in is_late.nonzero().view(-1).tolist():
        lag = int(lags[at[k]])
        if abs(lag) > _BANDS // 4 or _has_slope(cross_spectra[k], lag):
            found[k] = lag
    return found


def _agree(first: np.ndarray, second: np.ndarray, possible: float) -> bool:
    """Unclear lags agree with any."""
    return not (np.abs(first - second) > 2 * possible).any()


class _Stretches:
    """The lags in some stretches of a recording."""

    def __init__(
        self, read: Read, samples: int, sensors: int, possible: float, length: int
    ) -> None:
        self._read = read
        self._samples = samples
        self._possible = possible
        self._length = length
        count = min(_STRETCHES, samples // length)
        self.starts = np.linspace(0, samples - length, count).astype(int).tolist()
        self.lags = np.array([self._lags_from(start) for start in self.starts])
        is_never_clear = np.isnan(self.lags).all(0)
        if is_never_clear.any():  # The lag may be longer than a stretch.
            opening = read(0, min(samples, _longest_for(sensors)))
            self.lags = np.where(is_never_clear, _lags_in(opening, possible), self.lags)

    def _lags_from(self, start: int) -> np.ndarray:
        return _lags_in(self._read(start, start + self._length), self._possible)

    def runs(self) -> list[list[int]]:
        """The numbers of neighbouring stretches that agree. One alone may be chance."""
        runs: list[list[int]] = []
        for k, lags in enumerate(self.lags):
            if np.isnan(lags[1:]).all():
                continue
            if runs and all(_agree(lags, self.lags[other], self._possible) for other in runs[-1]):
                runs[-1].append(k)
            else:
                runs.append([k])
        return [run for run in runs if len(run) > 1 or len(self.starts) == 1]

    def lags_of(self, run: list[int], before: np.ndarray) -> np.ndarray:
        """A channel that is unclear in this run keeps its lag from `before`."""
        is_known = (~np.isnan(self.lags[run])).sum(0) >= min(2, len(self.starts))
        lags = before.copy()
        lags[is_known] = np.nanmedian(self.lags[run][:, is_known], axis=0).round()
        return lags

    def moment(self, first: int, last: int, before: np.ndarray, after: np.ndarray) -> int:
        """The snapshot between these two stretches at which the lags change."""
        low = self.starts[first]
        high = self.starts[last] + self._length
        while high - low > 4 * self._length:
            middle = (low + high - self._length) // 2
            if _agree(self._lags_from(middle), before, self._possible):
                low = middle
            else:
                high = middle + self._length
        channel = int(np.abs(before - after).argmax())
        reach = int(max(abs(before[channel]), abs(after[channel])))
        start = max(low - reach, 0)
        pair = self._read(start, min(high + reach, self._samples)).numpy()[[0, channel]]
        reference, late = np.pad(pair, ((0, 0), (reach, reach)))
        times = np.arange(low, high) - start + reach

        def support(lag: float) -> np.ndarray:
            products = late[times + int(lag)] * reference[times].conj()
            return (products * np.exp(-1j * np.angle(products.sum()))).real

        return low + int(np.cumsum(support(before[channel]) - support(after[channel])).argmax()) + 1


def _longest_for(sensors: int) -> int:
    return max(_MOST_ENTRIES // sensors, _SHORTEST)


def detect(read: Read, samples: int, sensors: int, possible: float) -> Delays:
    """From each snapshot on, each channel's lag behind most others; empty if there is none."""
    length = max(samples // 8, _SHORTEST, int(_POSSIBLE_LAGS_A_STRETCH * possible))
    length = min(length, _LONGEST, _longest_for(sensors))
    if samples < length:
        return {}
    stretches = _Stretches(read, samples, sensors, possible, length)
    delays: Delays = {}
    current = np.zeros(sensors)
    last_clear = 0
    for run in stretches.runs():
        lags = stretches.lags_of(run, current)
        if not delays:
            delays[0] = lags
        elif not _agree(lags, current, possible):
            changed = next(k for k in run if not _agree(stretches.lags[k], current, possible))
            delays[stretches.moment(last_clear, changed, current, lags)] = lags
        current = delays[max(delays)]
        last_clear = max((k for k in run if not np.isnan(stretches.lags[k]).any()), default=run[0])
    if not any(map(np.any, delays.values())):
        return {}
    # Most channels are taken to be in step. Of two halves, the earlier.
    middle = (sensors - 1) // 2
    return {start: (lags - np.sort(lags)[middle]).astype(int) for start, lags in delays.items()}


def _lateness(change: np.ndarray, names: list[int]) -> str:
    parts = []
    for lag in np.unique(change[change != 0]).tolist():
        which = np.array(names)[change == lag].tolist()
        subject = f"channel {which[0]} is" if len(which) == 1 else f"channels {which} are"
        parts.append(f"{subject} {abs(lag)} samples {'late' if lag > 0 else 'early'}")
    return " and ".join(parts)


def tell(repaired: Timing, given: Timing, names: list[int], rivals: tuple[str, ...] = ()) -> None:
    """Of the delays beyond those that the user has given."""
    before = given.delays.get(0, 0)
    for start, delays in repaired.delays.items():
        if lateness := _lateness(delays - before, names):
            when = f"from snapshot {start} on, " if start else ""
            by_hand = Remedy(({"start": start} if start else {}) | {"delays": delays.tolist()})
            tell_of_repair(f"{when}{lateness}; that is corrected", by_hand, rivals)
        before = delays
