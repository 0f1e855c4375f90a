"""Dead, deaf, duplicated, inverted and weak channels.

A dead one would turn the wanted sound down by tens of decibels, as the weights lean on it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchbeam.recordings.calibration import Calibration
from torchbeam.recordings.wideband.frames import spectra_of
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.settings import notices

_FRAMES = 128
_DEAD, _IDENTICAL, _NOISELESS = 1e-6, 1e-9, 1e-3
# Sensors within this many wavelengths hear any sound nearly in phase.
_IN_PHASE = 0.2
_AGREEING, _DEAF = 0.3, 0.15
_OUT_OF_LINE_DB = 5.0


class Screened(NamedTuple):
    gains: np.ndarray  # 0 drops a channel
    faults: dict[int, str]


def sampled_covariances(
    read: Callable[[int, int], Tensor], samples: int, setting: Setting
) -> Tensor:
    """[batch, bins, m, m], from frames spread over the whole. `read` gives [batch, m, samples]."""
    frame = min(setting.frame, samples)
    starts = np.unique(
        np.linspace(0, samples - frame, min(_FRAMES, 2 * samples // frame)).astype(int)
    )
    x = torch.cat([read(start, start + frame) for start in starts.tolist()], -1)
    x = torch.nn.functional.pad(x, (0, max(0, setting.frame - x.shape[-1])))
    spectra = spectra_of(x, setting.frame, setting.frame)
    return (spectra.mT @ spectra.conj()).cpu().to(torch.complex128)


def _agreement(covariances: np.ndarray, setting: Setting) -> np.ndarray:
    """Each pair's correlation at the frequencies at which any sound reaches both in phase."""
    frequencies = setting.frequencies(setting.frame).numpy()[:, None, None]
    apart = frequencies * setting.distances.numpy() / setting.speed
    power = np.einsum("fii->fi", covariances).real
    usable = (apart > 0) & (apart < _IN_PHASE)
    usable[:2] = False  # They hold any DC offset.
    own = (usable * power[:, :, None]).sum(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (usable * covariances.real).sum(0) / np.sqrt(own * own.T)


def _identical(covariances: np.ndarray, live: np.ndarray) -> np.ndarray:
    total = covariances.sum(0)
    both = total.diagonal().real[:, None] + total.diagonal().real
    twinned = ((both - 2 * total.real <= _IDENTICAL * both) & live).sum(1) > 1
    if not twinned.any() or (live & ~twinned).sum() < 2:
        return np.zeros_like(live)
    # Without noise, a made-up wave reaches some sensors alike.
    values = np.linalg.eigvalsh(covariances).sum(0)
    return twinned & live & (values[-2] > _NOISELESS * values[-1])


def screen(covariances: Tensor, setting: Setting) -> Screened:
    """For one recording's [bins, m, m]."""
    spectra = covariances.numpy()
    band = spectra[setting.in_band(setting.frame).numpy()]
    levels, faults = band.sum(0).diagonal().real, dict[int, str]()
    m, gains = len(levels), np.ones(len(levels))
    if not (levels.any() and np.isfinite(levels).all()):
        return Screened(gains, faults)

    def drop(channels: np.ndarray, reason: str) -> None:
        faults.update(dict.fromkeys(np.flatnonzero(channels).tolist(), reason))
        gains[channels] = 0

    drop(levels <= _DEAD * np.median(levels[levels > 0]), "dead")
    drop(_identical(band, gains != 0), "identical")
    agreement = _agreement(spectra, setting)
    known = np.isfinite(agreement) & np.outer(gains != 0, gains != 0)
    agreement = np.where(known, agreement, 0)
    best = np.abs(agreement).max(1)
    if m > 2 and np.median(best[gains != 0]) > 2 * _AGREEING:
        drop(known.any(1) & (best < _DEAF), "only noise")
    if m > 2 and (agreement < -_AGREEING).any():
        signs = np.sign(
            np.linalg.eigh(np.sign(agreement) * (np.abs(agreement) > _AGREEING))[1][:, -1]
        )
        against = (
            (signs * (np.sign(signs.sum()) or signs[0]) < 0) & (gains != 0) & (best > _AGREEING)
        )
        faults.update(dict.fromkeys(np.flatnonzero(against).tolist(), "inverted"))
        gains[against] = -1
    typical = np.sort(levels[gains != 0])[np.count_nonzero(gains) // 2]
    for k in np.flatnonzero(gains).tolist():
        if abs(offset := 10 * np.log10(levels[k] / typical)) > _OUT_OF_LINE_DB:
            level = f"{abs(offset):.0f} dB {'weaker' if offset < 0 else 'stronger'} than the others"
            faults[k] = f"{faults[k]} and {level}" if k in faults else level
            gains[k] *= 10 ** (-offset / 20)
    return Screened(gains, faults)


def mended(
    given: Calibration, read: Callable[[int, int], Tensor], samples: int, setting: Setting
) -> Calibration:
    if samples < 4 * setting.frame:  # Less says too little.
        return given
    found = screen(
        sampled_covariances(lambda *span: read(*span)[None], samples, setting)[0], setting
    )
    names, gains = [given.names[k] for k in given.kept], given.gains.copy()
    for k, fault in found.faults.items():
        remedy = "that is corrected" if found.gains[k] else "it is dropped"
        state = "identical to another" if fault == "identical" else fault
        notices.warn(f"channel {names[k]} is {state}, so {remedy}")
    gains[given.kept] *= np.where(found.gains == 0, 1, found.gains)
    dropped = {names[k]: fault for k, fault in found.faults.items() if not found.gains[k]}
    repaired = {
        names[k]: 20 * np.log10(abs(found.gains[k])) for k in found.faults if found.gains[k]
    }
    return replace(given, gains=gains, dropped=given.dropped | dropped, repaired_db=repaired)
