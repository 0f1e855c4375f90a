"""`capture.tune`: a capture of one emitter, which is down-converted as the samples are read."""

from dataclasses import replace

import numpy as np

from torchbeam.array import Array
from torchbeam.formats.captures import Piece
from torchbeam.formats.facts import Facts
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.recording import Group, Recording, Source
from torchbeam.formats.stored import Index, Stored
from torchbeam.formats.table import Table
from torchbeam.recordings.capture import BaseCapture
from torchbeam.recordings.keys import Tuning
from torchbeam.recordings.preparation import prepare
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks, messages
from torchbeam.settings.messages import key
from torchbeam.settings.plain import plain
from torchbeam.wideband.down_conversion import STOP_EDGE, DownConverter

_SAMPLES_AT_ONCE = 1 << 17  # of each channel of the whole band
_FEWEST_AT_ONCE = 16  # snapshots of the tuned one, since each needs its filter's whole length
_LEAST_SNAPSHOTS = 16  # for a covariance of any use


def _cut_out(wide: BaseCapture, converter: DownConverter, start: int, stop: int) -> np.ndarray:
    """[channels, n]. Bad samples, and what lies beyond either end, are silence."""
    first, last = converter.input_span(start, stop)
    x = prepare(wide).retimed.read(max(first, 0), min(last, wide.snapshots))
    margins = max(-first, 0), max(last - wide.snapshots, 0)
    return converter.convert(np.pad(np.where(np.isfinite(x), x, 0), ((0, 0), margins)), start, stop)


def _tuned_recording(
    wide: BaseCapture, converter: DownConverter, centre_hz: float | None
) -> Recording:
    whole = wide.recording
    length = (
        -(-wide.snapshots // converter.decimation) if converter.width * wide.snapshots > 1 else 1
    )
    if length < _LEAST_SNAPSHOTS:
        raise ValueError(f"{key('tune.bandwidth_hz')} leaves only {length} snapshots; widen it")
    rows = max(whole.channels) + 1  # The channels keep their numbers.
    at_once = max(_SAMPLES_AT_ONCE // max(converter.decimation, _FEWEST_AT_ONCE), _FEWEST_AT_ONCE)

    def read(index: Index) -> np.ndarray:
        wanted = range(length)[index[1]]
        block = np.zeros((rows, len(wanted)), whole.precision)
        for done in range(0, len(wanted), at_once):
            part = wanted[done : done + at_once]
            block[whole.channels, done : done + at_once] = _cut_out(
                wide, converter, part.start, part.stop
            )
        return block[index[0]]

    facts = Facts(None, wide.sample_rate and wide.sample_rate / converter.decimation)
    table = Table(Stored("tuned", (rows, length), whole.precision, read, facts=facts), 0, (1,))
    first = whole.sources[0]
    source = Source(first.path, "sigmf" if first.format == "sigmf" else "tuned", table)
    stated = replace(
        whole.facts.captures[0],
        frequency_hz=centre_hz,
        phase_offset_deg=0.0,
        positions_m=None,
        stream_index=None,
    )
    return Recording(
        [Group([source])], [Piece(0, length, (stated,))], whole.channels, ReadOptions()
    )


def _require_band(capture: BaseCapture, offset_hz: float, bandwidth_hz: float) -> None:
    rate = capture.sample_rate or 1
    widest = rate / (2 * STOP_EDGE)
    if abs(offset_hz) > rate / 2 or bandwidth_hz > widest:
        unit = "" if capture.sample_rate else f"; for values in Hz, give {key('read.sample_rate')}"
        raise ValueError(
            f"{key('tune.offset_hz')} must be within ±{rate / 2:g} of the centre, and "
            f"{key('tune.bandwidth_hz')} at most {widest:g}{unit}"
        )


class Capture(BaseCapture):
    """What `load` gives: a handle on a recording, which is surveyed and searched only once.

    Attributes:
        array: The sensors, in wavelengths; in metres if the recording is wideband.
        warnings: Those that opening it gave.
    """

    @isolated
    def tune(self, offset_hz: float, bandwidth_hz: float) -> "Capture":
        """A capture of just this band, moved to 0 Hz, at a lower rate and with no delay.

        It is filtered as it is read, and keeps the repairs that the whole band calls for. Without
        a sample rate, both numbers are shares of that rate.
        """
        with messages.addressed_to(messages.LIBRARY):
            with checks.within(key("tune.")):
                keys = Tuning(offset_hz=plain(offset_hz), bandwidth_hz=plain(bandwidth_hz))
            if self.wideband or self.is_covariance:
                raise ValueError("tune takes narrowband samples; for sound, band_hz picks a band")
            if keys.offset_hz is None or keys.bandwidth_hz is None:
                raise ValueError(
                    f"give both {key('tune.offset_hz')} and {key('tune.bandwidth_hz')}"
                )
            _require_band(self, keys.offset_hz, keys.bandwidth_hz)
            return self._tuned(keys.offset_hz, keys.bandwidth_hz)

    def _tuned(self, offset_hz: float, bandwidth_hz: float) -> "Capture":
        rate = self.sample_rate or 1
        as_recorded_hz = -offset_hz if self.keys.conjugate else offset_hz
        converter = DownConverter(as_recorded_hz / rate, bandwidth_hz / rate)
        carrier_hz = self.carrier_hz() if self.sample_rate else None
        centre_hz = carrier_hz + offset_hz if carrier_hz else None
        recording = _tuned_recording(self, converter, centre_hz)
        # Off the carrier the array is another number of wavelengths across.
        array = Array(
            self.array.positions * (centre_hz / carrier_hz if carrier_hz and centre_hz else 1)
        )
        placement = replace(self.keys.array, frequency_hz=centre_hz)
        return replace(
            self,
            recording=recording,
            keys=replace(self.keys, array=placement, remove_dc=False),
            array=array,
            parent=self,
            dc_at=(self.dc_at - offset_hz / rate) * converter.decimation,
            _done={},
        )
