"""Channels that are late, throughout or from some snapshot on. No plane wave is presumed."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

Read = Callable[[int, int], Tensor]
_STRETCHES, _SHORTEST, _LONGEST, _MOST_ENTRIES = 12, 512, 1 << 14, 1 << 20
_SIGNIFICANT, _BANDS = 7.0, 64


def _has_that_slope(cross: Tensor, lag: int) -> bool:
    """Two emitters at different frequencies line up at some small lag too, without any slope."""
    turned = cross * torch.exp(2j * torch.pi * lag * torch.fft.fftfreq(len(cross)))
    bands = torch.fft.fftshift(turned)[: len(cross) // _BANDS * _BANDS].view(_BANDS, -1)
    sums = bands.sum(1) * (bands.sum(1).abs() > 2 * bands.shape[1] ** 0.5)
    slope = (sums[1:] * sums[:-1].conj()).sum()
    is_straight = abs(float(slope.angle())) < np.pi * abs(lag) / _BANDS / 2
    return bool(is_straight and slope.abs() > 0 and sums.sum().abs() > 0.8 * sums.abs().sum())


def _lags_in(x: Tensor, possible: float) -> np.ndarray:
    """Of each channel behind the first: 0 if `possible` for a wave, and NaN if unclear."""
    n, size = x.shape[1], x.abs().amax().clamp_min(1e-300)
    x = ((x - x.mean(1, keepdim=True)) / size.clamp_min(torch.finfo(size.dtype).tiny)).to(
        torch.complex64
    )
    phases = torch.fft.fft(x * torch.hann_window(n)).sgn()
    cross = phases * phases[0].conj()
    correlation, lags = torch.fft.ifft(cross).abs(), torch.fft.fftfreq(n, 1 / n).round().long()
    top, at = correlation.max(1)
    near = correlation[:, lags.abs() <= possible].amax(1)
    # An echo shows on both sides of 0, and a lag on one.
    mirrored = correlation[torch.arange(len(x)), -at]
    is_clear = top > _SIGNIFICANT * correlation[:, lags.abs() < n / 8].median(1).values / 0.83
    found = np.where(is_clear & (near > top / 2), 0.0, np.nan)
    for k in (is_clear & (torch.maximum(near, mirrored) < top / 2)).nonzero().view(-1).tolist():
        if abs(lag := int(lags[at[k]])) > _BANDS // 4 or _has_that_slope(cross[k], lag):
            found[k] = lag
    return found


def _same(first: np.ndarray, second: np.ndarray, possible: float) -> bool:
    return not (np.abs(first - second) > 2 * possible).any()


def _moment(
    read: Read, span: list[int], length: int, pair: list[np.ndarray], samples: int, possible: float
) -> int:
    """The snapshot within `span` at which the first lags give way to the second."""
    low, high = span
    while high - low > 4 * length:
        middle = (low + high - length) // 2
        is_before = _same(_lags_in(read(middle, middle + length), possible), pair[0], possible)
        low, high = (middle, high) if is_before else (low, middle + length)
    k = int(np.abs(pair[0] - pair[1]).argmax())
    reach = int(max(abs(pair[0][k]), abs(pair[1][k])))
    first = max(low - reach, 0)
    x = np.pad(read(first, min(high + reach, samples)).numpy()[[0, k]], ((0, 0), (reach, reach)))
    at, scores = np.arange(low, high) - first + reach, []
    for lag in (int(lags[k]) for lags in pair):
        products = x[1, at + lag] * x[0, at].conj()
        scores.append((products * np.exp(-1j * np.angle(products.sum()))).real)
    return low + int(np.cumsum(scores[0] - scores[1]).argmax()) + 1


def late_channels(read: Read, samples: int, sensors: int, possible: float) -> dict[int, np.ndarray]:
    """From each snapshot on, each channel's lag behind most others; empty if there is none.

    A wave's own delays across the array are `possible`, in samples.
    """
    most = max(_MOST_ENTRIES // sensors, _SHORTEST)
    length = min(max(samples // 8, _SHORTEST, int(16 * possible)), _LONGEST, most)
    if samples < length:
        return {}
    starts = (
        np.linspace(0, samples - length, min(_STRETCHES, samples // length)).astype(int).tolist()
    )
    seen = np.array([_lags_in(read(start, start + length), possible) for start in starts])
    if np.isnan(seen).all(0).any():  # The lag may be longer than a stretch.
        whole = _lags_in(read(0, min(samples, most)), possible)
        seen = np.where(np.isnan(seen).all(0), whole, seen)
    runs: list[list[int]] = []
    for k, lags in enumerate(seen):
        if not np.isnan(lags[1:]).all():
            if runs and all(_same(lags, seen[other], possible) for other in runs[-1]):
                runs[-1].append(k)
            else:
                runs.append([k])
    # One stretch alone may be chance.
    runs = [run for run in runs if len(run) > 1 or len(starts) == 1]
    steps: dict[int, np.ndarray] = {}
    current, last = np.zeros(sensors), 0
    for run in runs:
        known = (~np.isnan(seen[run])).sum(0) >= min(2, len(starts))
        lags = current.copy()
        lags[known] = np.nanmedian(seen[run][:, known], axis=0).round()
        if not steps:
            steps[0] = lags
        elif not _same(lags, current, possible):
            first = next(k for k in run if not _same(seen[k], current, possible))
            span = [starts[last], starts[first] + length]
            steps[_moment(read, span, length, [current, lags], samples, possible)] = lags
        current = steps[max(steps)]
        last = max((k for k in run if not np.isnan(seen[k]).any()), default=run[0])
    if not any(map(np.any, steps.values())):
        return {}
    # Most channels are taken to be in step. Of two halves, the earlier.
    return {
        start: (lags - np.sort(lags)[(sensors - 1) // 2]).astype(int)
        for start, lags in steps.items()
    }
