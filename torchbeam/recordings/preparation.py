"""The first pass over a capture, which everything else shares: survey, gains and repairs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.angles import Angles
from torchbeam.array import Array, aperture
from torchbeam.formats.recording import Recording
from torchbeam.recordings import channels, lags
from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.gains import gains_of, timing_of
from torchbeam.recordings.narrowband import drift, levels
from torchbeam.recordings.retiming import Retimed, Timing
from torchbeam.recordings.survey import SLICES, Survey, survey
from torchbeam.recordings.wideband import cells, doubts, motion, screening
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.recordings.wideband.sources import Sighting
from torchbeam.runtime import threads
from torchbeam.settings import notices

_UNDONE = "repair=false would leave it"


@dataclass(frozen=True)
class Prepared:
    """All here is about the sensors that are kept, and their samples after the calibration."""

    capture: Capture
    timing: Timing
    survey: Survey
    calibration: Calibration
    sighting: Sighting | None = None  # if wideband: screening needs the sources, so it finds them

    @cached_property
    def recording(self) -> Recording:
        return Retimed.of(self.capture.recording, self.timing)

    @cached_property
    def array(self) -> Array:
        return Array(self.capture.array.positions[self.calibration.kept])

    @cached_property
    def angles(self) -> Angles:
        return self.capture.angles.after_dropping(self.array)

    @cached_property
    def setting(self) -> Setting:
        assert self.capture.setting
        return replace(self.capture.setting, array=self.array, band_hz=self.capture.setting.band)

    @cached_property
    def covariance(self) -> Tensor:
        found, is_centred = self.survey, self.capture.keys.remove_dc
        return self.calibration.covariance(found.centred if is_centred else found.covariance)

    @property
    def twins(self) -> list[list[int]]:
        """Identical channels, by their places among the kept."""
        return channels.twins(self.survey.covariance[np.ix_(*[self.calibration.kept] * 2)])

    @property
    def names(self) -> list[int]:
        return [self.calibration.names[k] for k in self.calibration.kept]

    def read(self, start: int, stop: int) -> Tensor:
        """[sensors, n]; real if the samples are sound."""
        recording, setting = self.recording, self.capture.setting
        block = self.calibration.samples(recording.read(start, min(stop, recording.snapshots)))
        return torch.from_numpy(block.real if setting and not setting.centre_hz else block)

    def blocks(self, title: str, length: int | None = None) -> Iterator[Tensor]:
        """By default of a length that suits the memory."""
        length = length or next(self.recording.spans())[1]
        with self.capture.progress(title) as advance:
            starts = range(0, self.capture.snapshots, length)
            for block in threads.ahead(lambda start: self.read(start, start + length), starts):
                yield block
                advance(block.shape[1])

    def for_all(self, values: np.ndarray) -> np.ndarray:
        """From one for each kept sensor to one for each channel."""
        whole = np.zeros(len(self.calibration.names), values.dtype)
        whole[self.calibration.kept] = values
        return whole

    def retimed(self, timing: Timing) -> "Prepared":
        """A narrowband covariance changes with the timing, and is surveyed again."""
        if self.capture.setting:
            return replace(self, timing=timing)
        with notices.unsaid():
            return replace(self, timing=timing, survey=_surveyed(self.capture, timing))


def _surveyed(capture: Capture, timing: Timing) -> Survey:
    with capture.progress("Reading") as advance:
        return survey(Retimed.of(capture.recording, timing), capture.keys.drop, advance)


def _listed(values: np.ndarray) -> str:
    return f"[{','.join(f'{value:.6g}' for value in values)}]"


def _in_step(found: Prepared) -> Prepared:
    capture, setting = found.capture, found.capture.setting
    if setting:
        # Shorter lags are left to the screening, which can tell them from a wave's own.
        possible = 2 * setting.width / setting.speed * setting.rate + setting.frame / 32
    else:
        rate, carrier = (
            capture.sample_rate,
            capture.keys.array.frequency_hz or capture.recording.frequency_hz,
        )
        possible = 0.5 + (aperture(found.array) * rate / carrier if rate and carrier else 0)
    steps = lags.late_channels(found.read, capture.snapshots, found.array.sensors, possible)
    more = {start: found.for_all(delays) for start, delays in steps.items()}
    return found.retimed(found.timing.delayed(more)) if more else found


def _warn_of_delays(found: Prepared, given: Timing, rivals: tuple[str, ...] = ()) -> None:
    names, before = np.array(found.calibration.names), given.delays.get(0, 0)
    for start, delays in found.timing.delays.items():
        parts, change, before = [], delays - before, delays
        for lag in np.unique(change[change != 0]).tolist():
            which = names[change == lag].tolist()
            subject = f"channel {which[0]} is" if len(which) == 1 else f"channels {which} are"
            parts.append(f"{subject} {abs(lag)} samples {'late' if lag > 0 else 'early'}")
        if parts:
            when, key = (f"from snapshot {start} on, ", f"start={start} ") if start else ("", "")
            rival = f". The data would fit {' or '.join(rivals)} as well" if rivals else ""
            notices.warn(
                f"{when}{' and '.join(parts)}; that is corrected, as by "
                f"{key}delays={_listed(delays)} ({_UNDONE}){rival}"
            )


def _without_drift(found: Prepared) -> Prepared:
    """A fast drift shows only in a short stretch. The whole then refines it."""
    total, m, mended = found.capture.snapshots, found.array.sensors, found
    for length in (*(n for n in (16 * m, 512 * m) if SLICES * n < min(total, (1 << 22) // m)), 0):
        if length:
            x = (
                mended.read(0, SLICES * length)
                .to(torch.complex128)
                .unflatten(1, (SLICES, -1))
                .transpose(0, 1)
            )
            slices = (x @ x.mH).numpy()
        else:
            slices = mended.calibration.covariance(mended.survey.slices).numpy()
        rates = drift.drift_in(slices, length or total / max(len(slices), 1), found.array)
        if rates is not None:
            rates = found.for_all(-rates if found.calibration.conjugate else rates)
            rates = rates + (0 if mended.timing.drift is None else mended.timing.drift)
            mended = mended.retimed(replace(mended.timing, drift=rates))
    if mended is not found and (rates := mended.timing.drift) is not None:
        notices.warn(
            f"channels {np.array(found.calibration.names)[rates != 0].tolist()} drift against the "
            f"others, by up to {np.abs(rates).max() * total:.3g} turns of phase in all; lock their "
            f"oscillators. That is corrected, as by drift={_listed(rates)} ({_UNDONE}), but the "
            "directions are right only if the phases were at the first snapshot"
        )
    return mended


def _narrowband(given: Prepared, repairs: bool) -> Prepared:
    if not repairs:
        return given
    twins = channels.identical_channels(given.twins, given.names)
    found = replace(
        given, calibration=replace(given.calibration, dropped=given.calibration.dropped | twins)
    )
    if found.survey.snapshots:
        found = _in_step(found)
        _warn_of_delays(found, given.timing)
        found = _without_drift(found)
    return replace(
        found, calibration=levels.mended(found.calibration, found.survey, found.capture.array)
    )


def _wideband(given: Prepared, repairs: bool) -> Prepared:
    capture, names = given.capture, given.names
    if capture.snapshots < cells.LEAST_SAMPLES:
        return given
    found, m = _in_step(given) if repairs else given, len(names)
    with capture.progress("Finding sources") as advance:
        size = float(tensors.mean_diagonal(given.covariance)) ** 0.5
        gathered = cells.gather(
            found.read, capture.snapshots, found.setting, capture.keys.band_hz, size, advance
        )
    view = screening.View(gathered, found.setting, np.ones(m), np.zeros(m, int))
    view = screening.screened(view, given.twins) if repairs else view
    found = found.retimed(found.timing.delayed({0: found.for_all(view.delays)}))
    _warn_of_delays(found, given.timing, view.rivals)
    for k, gain in enumerate(view.gains):
        level_db = 20 * np.log10(abs(gain) or 1)
        level = f"{abs(level_db):.0f} dB {'weaker' if level_db > 0 else 'stronger'} than the others"
        if not gain:
            fault = view.faults[k].replace("identical", "identical to another")
            notices.warn(f"channel {names[k]} is {fault}, so it is dropped ({_UNDONE})")
        elif faults := ["inverted"] * bool(gain < 0) + [level] * bool(level_db):
            rival = f". The data would fit {' or '.join(view.rivals)} as well" * bool(view.rivals)
            notices.warn(
                f"channel {names[k]} is {' and '.join(faults)}, so that is corrected "
                f"({_UNDONE}){rival}"
            )
    if motion.mover_in(view.sighting) is None:  # A mover fits no one wave, and that is no fault.
        doubts.doubt(view, names)
    gains, changed = (
        found.calibration.gains.copy(),
        np.flatnonzero((view.gains != 0) & (view.gains != 1)),
    )
    gains[found.calibration.kept] *= np.where(view.gains == 0, 1, view.gains)
    dropped = found.calibration.dropped | {names[k]: fault for k, fault in view.faults.items()}
    repaired = {names[k]: 20 * np.log10(abs(view.gains[k])) for k in changed}
    calibration = replace(found.calibration, gains=gains, dropped=dropped, repaired_db=repaired)
    return replace(found, calibration=calibration, sighting=view.sighting)


def _prepare(capture: Capture) -> Prepared:
    if capture.inherited:
        calibration = capture.inherited()
        return Prepared(capture, Timing(), _surveyed(capture, Timing()), calibration)
    keys, gains, timing = capture.keys, gains_of(capture), timing_of(capture)
    found, names = _surveyed(capture, timing), capture.recording.channels
    calibration = Calibration(
        names, gains, found.mean * keys.remove_dc, keys.conjugate, found.dropped
    )
    given = Prepared(capture, timing, found, calibration)
    # On wrong positions a repair would only hide the cause.
    repairs = (
        not channels.warn_of_shared_places(given.array, given.calibration.kept, given.twins)
        and keys.repair
    )
    return (_wideband if capture.setting else _narrowband)(given, repairs)


def prepared(capture: Capture) -> Prepared:
    return capture.once(_prepare)
