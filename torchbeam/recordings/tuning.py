"""Cutting one emitter out of a band, as the samples are read."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from torchbeam.array import Array
from torchbeam.formats.captures import Piece
from torchbeam.formats.facts import Facts
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.recording import Group, Recording, Source
from torchbeam.formats.stored import Index, Stored
from torchbeam.formats.table import Table
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.keys import Tuning
from torchbeam.recordings.preparation import prepared
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks, notices
from torchbeam.settings.plain import plain

# In bandwidths: the filter falls by this many dB between 0.5 and 0.625 from the centre.
_STOP, _REJECTION_DB = 0.625, 70
_SAMPLES_AT_ONCE, _LEAST_SNAPSHOTS = 1 << 17, 16


def _taps(offset: float, width: float, factor: int) -> np.ndarray:
    """[phases, factor] of a Kaiser band-pass whose middle begins the middle row; in cycles."""
    reach = (_REJECTION_DB - 8) / (2.285 * 2 * math.pi * (_STOP - 0.5) * width) / 2
    half = math.ceil(reach / factor) * factor
    lags = np.arange(-half, half + 1)
    taps = np.sinc((_STOP + 0.5) * width * lags) * np.kaiser(
        len(lags), 0.1102 * (_REJECTION_DB - 8.7)
    )
    taps = taps / taps.sum() * np.exp(-2j * np.pi * offset * lags)
    return np.pad(taps, (0, factor - 1)).reshape(-1, factor)


def _cut_out(wide: Capture, offset: float, taps: np.ndarray, start: int, stop: int) -> np.ndarray:
    """[channels, n]. Snapshot k is at the instant of the wide capture's k·factor."""
    found, (phases, factor) = prepared(wide), taps.shape
    first, last = (start - phases // 2) * factor, (stop + phases // 2) * factor
    x = found.recording.read(max(first, 0), min(last, wide.snapshots))
    x = np.where(np.isfinite(x), x - found.calibration.offsets[:, None].astype(x.dtype), 0)
    x = np.pad(x, ((0, 0), (max(-first, 0), max(last - wide.snapshots, 0))))
    parts = taps.astype(x.dtype) @ x.reshape(len(x), -1, factor).swapaxes(1, 2)
    y = sum(parts[:, k, k : k + stop - start] for k in range(phases))
    return y * np.exp(-2j * np.pi * (offset * factor * np.arange(start, stop) % 1))


def _tuned_recording(wide: Capture, offset: float, width: float, centre: float | None) -> Recording:
    factor, whole = max(1, int(1 / (2 * _STOP * width))), wide.recording
    length, names = -(-wide.snapshots // factor), whole.channels
    if length < _LEAST_SNAPSHOTS:
        raise ValueError(f"tune.bandwidth_hz leaves only {length} snapshots; widen it")
    taps, most = _taps(offset, width, factor), max(_SAMPLES_AT_ONCE // max(factor, 16), 16)

    def read(index: Index) -> np.ndarray:
        wanted = range(length)[index[1]]
        block = np.zeros((max(names) + 1, len(wanted)), whole.precision)
        for k in range(0, len(wanted), most):
            part = wanted[k : k + most]
            block[names, k : k + most] = _cut_out(wide, offset, taps, part.start, part.stop)
        return block[index[0]]

    facts = Facts(None, wide.sample_rate and wide.sample_rate / factor)
    table = Table(
        Stored("tuned", (max(names) + 1, length), whole.precision, read, facts=facts), 0, (1,)
    )
    first = whole.sources[0]
    source = Source(first.path, "sigmf" if first.format == "sigmf" else "tuned", table)
    capture = replace(
        whole.facts.captures[0],
        frequency_hz=centre,
        phase_offset_deg=0.0,
        positions_m=None,
        stream_index=None,
    )
    return Recording([Group([source])], [Piece(0, length, (capture,))], names, ReadOptions())


class Tunable(Capture):
    @isolated
    def tune(self, offset_hz: Any, bandwidth_hz: Any) -> "Tunable":
        """A capture of just this band, moved to 0 Hz, at a lower rate and with no delay.

        It is filtered as it is read, and keeps the repairs that the whole band calls for. Without
        a sample rate, both numbers are shares of that rate.
        """
        with notices.gathered():
            with checks.within("tune."):
                keys = Tuning(offset_hz=plain(offset_hz), bandwidth_hz=plain(bandwidth_hz))
            return self._tuned(keys)

    def _tuned(self, keys: Tuning) -> "Tunable":
        if self.setting or self.recording.table.is_covariance:
            raise ValueError("tune takes narrowband samples; for sound, band_hz picks a band")
        if keys.offset_hz is None or keys.bandwidth_hz is None:
            raise ValueError("give both tune.offset_hz and tune.bandwidth_hz")
        rate = self.sample_rate or 1
        if abs(keys.offset_hz) > rate / 2 or keys.bandwidth_hz > rate / (2 * _STOP):
            raise ValueError(
                f"tune.offset_hz must be within ±{rate / 2:g} of the centre, and tune.bandwidth_hz "
                f"at most {rate / (2 * _STOP):g}"
                + "; for values in Hz, give read.sample_rate"
                * (not self.sample_rate)
            )
        carrier = self.sample_rate and self.keys.array.carrier_hz(self.recording)
        centre = carrier + keys.offset_hz if carrier else None
        offset = (-1 if self.keys.conjugate else 1) * keys.offset_hz / rate
        recording = _tuned_recording(self, offset, keys.bandwidth_hz / rate, centre)
        array = Array(self.array.positions * (centre / carrier if carrier and centre else 1))

        def calibration() -> Calibration:
            wide = prepared(self).calibration
            return replace(wide, offsets=0 * wide.offsets)

        placement = replace(self.keys.array, frequency_hz=centre)
        own = replace(self.keys, array=placement, remove_dc=False)
        return replace(
            self, recording=recording, keys=own, array=array, inherited=calibration, _done={}
        )
