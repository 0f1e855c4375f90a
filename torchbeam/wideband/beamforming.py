"""What `beamform_wideband` gives. Stored pickles name this module, so the class stays here."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Heard:
    """Tensors for a tensor, NumPy arrays for anything else."""

    output: Any  # [..., samples]
    weights: Any  # [..., bins, m], the last ones, for the channels after `gains`
    frequencies_hz: Any  # [bins]
    gains: Any  # [..., m]: 1 for a sound channel, 0 for a dropped one
    state: dict[str, Any] | None  # None after two passes
