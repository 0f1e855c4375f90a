"""From the channels as recorded to the sensors in use: offsets, gains and what is left out."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from torchbeam.recordings.channels import deaf_channels, level_faults
from torchbeam.recordings.survey import Survey


@dataclass(frozen=True)
class Calibration:
    names: list[int]  # the file's number of each chosen channel
    gains: np.ndarray  # one for each of them
    offsets: np.ndarray
    conjugate: bool
    dropped: dict[int, str]  # by name, with the reason
    repaired_db: dict[int, float] = field(default_factory=dict)  # by name: the gain that was added

    @property
    def kept(self) -> list[int]:
        return [k for k, name in enumerate(self.names) if name not in self.dropped]

    def samples(self, block: np.ndarray) -> np.ndarray:
        """[channels, n] -> [sensors, n], with bad snapshots made silent."""
        kept = self.kept
        block = block[kept] if len(kept) < len(block) else block
        if self.offsets.any():
            block = block - self.offsets[kept, None].astype(block.dtype)
        if not np.isfinite(block.view(block.real.dtype)).all():
            block = np.where(np.isfinite(block).all(0), block, 0)
        if (self.gains != 1).any():
            block = block * self.gains[kept, None].astype(block.dtype)
        return block.conj() if self.conjugate else block

    def covariance(self, matrix: np.ndarray) -> Tensor:
        matrix = (matrix * np.outer(self.gains, self.gains.conj()))[np.ix_(self.kept, self.kept)]
        return torch.from_numpy(matrix.conj() if self.conjugate else matrix)

    def without(self, sensors: Sequence[int], reason: str) -> "Calibration":
        names = [self.names[self.kept[k]] for k in sensors]
        return replace(self, dropped=self.dropped | dict.fromkeys(names, reason))


def _without_deaf(calibration: Calibration, found: Survey) -> Calibration:
    deaf = deaf_channels(calibration.covariance(found.centred).numpy(), found.snapshots)
    if deaf:
        names = [calibration.names[calibration.kept[k]] for k in deaf]
        warnings.warn(
            f"channels {names} hold only noise, and nothing that the others hear, so they are "
            "dropped with their positions; check their cables",
            stacklevel=1,
        )
    return calibration.without(deaf, "only noise")


def _levelled(calibration: Calibration, found: Survey) -> Calibration:
    # What the user's own gains have made unequal is meant to be so.
    as_recorded = replace(calibration, gains=np.ones_like(calibration.gains))
    (scaled, faded), recorded = (
        level_faults(c.covariance(found.centred).numpy(), found.snapshots)
        for c in (calibration, as_recorded)
    )
    gains, repaired, places = calibration.gains.copy(), {}, calibration.kept
    for k in sorted(scaled.keys() & recorded[0].keys()):
        name, level = calibration.names[places[k]], scaled[k]
        gains[places[k]] *= 10 ** (-level / 20)
        repaired[name] = -level
        warnings.warn(
            f"channel {name} is {abs(level):.1f} dB {'weaker' if level < 0 else 'stronger'} than "
            "the others, noise included, so its gain is corrected; its phase needs gains=FILE",
            stacklevel=1,
        )
    odd = sorted(faded.keys() & recorded[1].keys())
    for k in odd:
        warnings.warn(
            f"channel {calibration.names[places[k]]} hears the sources {abs(faded[k]):.1f} dB "
            f"{'weaker' if faded[k] < 0 else 'stronger'} than the others do, so it is dropped with "
            "its position; check its antenna and cable, unless an echo is the cause",
            stacklevel=1,
        )
    return replace(calibration, gains=gains, repaired_db=repaired).without(odd, "out of level")


def calibrate(
    names: list[int], found: Survey, gains: np.ndarray, conjugate: bool, remove_dc: bool
) -> Calibration:
    """The user's corrections, and then ours for the faults that remain."""
    given = Calibration(names, gains, found.mean * remove_dc, conjugate, found.dropped)
    return _levelled(_without_deaf(given, found), found)
