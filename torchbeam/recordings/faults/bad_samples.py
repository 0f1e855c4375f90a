"""Samples that are NaN or infinite. They are refused, or on request their snapshots are skipped."""

import numpy as np

from torchbeam.settings import notices
from torchbeam.settings.messages import Refusal, Remedy


class BadSample(Refusal):
    """All that came before it was sound."""


def detect(block: np.ndarray) -> np.ndarray | None:
    """Which snapshots of [channels, n] are sound; None if all are."""
    if np.isfinite(block.view(block.real.dtype)).all():
        return None
    return np.isfinite(block).all(0)


def repair(block: np.ndarray) -> np.ndarray:
    """With the bad snapshots made silent."""
    is_sound = detect(block)
    return block if is_sound is None else np.where(is_sound, block, 0)


def refusal(block: np.ndarray, start: int, names: list[int]) -> BadSample:
    """For a block that begins at snapshot `start`."""
    snapshot, channel = np.argwhere(~np.isfinite(block).T)[0]
    skipping = Remedy.to_set("read.bad_samples", "skip")
    return BadSample(
        f"snapshot {start + snapshot} of channel {names[channel]} (both counted from 0) is NaN or "
        f"infinite; set {skipping} to pass over such snapshots",
        skipping,
    )


def tell(skipped: int) -> None:
    if skipped:
        notices.warn(f"{skipped} snapshots with NaN or infinity are skipped; the output is 0 there")
