"""Digital down-conversion: a band is filtered out, moved to 0 Hz and decimated, with no delay.

The filter is a Kaiser-windowed sinc (Kaiser, Proc. IEEE ISCAS, 1974), applied in polyphase form.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# In bandwidths from the band's centre: the filter falls by so many dB between these two.
_PASS_EDGE = 0.5
STOP_EDGE = 0.625
_REJECTION_DB = 70


@dataclass(frozen=True)
class DownConverter:
    """`offset` and `width` are shares of the sample rate."""

    offset: float
    width: float

    @property
    def decimation(self) -> int:
        """The most that lets nothing short of the stop edge alias."""
        return max(1, int(1 / (2 * STOP_EDGE * self.width)))

    @cached_property
    def _taps(self) -> np.ndarray:
        """[phases, decimation]. The filter's middle begins the middle row."""
        transition = 2 * math.pi * (STOP_EDGE - _PASS_EDGE) * self.width
        length = (_REJECTION_DB - 8) / (2.285 * transition)  # Kaiser's two formulas
        beta = 0.1102 * (_REJECTION_DB - 8.7)
        reach = math.ceil(length / 2 / self.decimation) * self.decimation
        lags = np.arange(-reach, reach + 1)
        low_pass = np.sinc((STOP_EDGE + _PASS_EDGE) * self.width * lags) * np.kaiser(
            len(lags), beta
        )
        band_pass = low_pass / low_pass.sum() * np.exp(-2j * np.pi * self.offset * lags)
        return np.pad(band_pass, (0, self.decimation - 1)).reshape(-1, self.decimation)

    def input_span(self, start: int, stop: int) -> tuple[int, int]:
        """The samples that these outputs need. Output k is at the time of sample k·decimation."""
        reach = len(self._taps) // 2
        return (start - reach) * self.decimation, (stop + reach) * self.decimation

    def convert(self, x: np.ndarray, start: int, stop: int) -> np.ndarray:
        """[channels, that span] -> [channels, stop − start]."""
        columns = x.reshape(len(x), -1, self.decimation).swapaxes(1, 2)
        by_phase = self._taps.astype(x.dtype) @ columns
        filtered = sum(by_phase[:, k, k : k + stop - start] for k in range(len(self._taps)))
        turns = self.offset * self.decimation * np.arange(start, stop) % 1
        return filtered * np.exp(-2j * np.pi * turns)
