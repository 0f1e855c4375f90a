"""What `beamform_wideband` gives. Stored pickles name this module, so the class stays here."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Heard:
    """What `beamform_wideband` gives: tensors for a tensor, and NumPy arrays for anything else.

    Attributes:
        output: [..., samples].
        weights: [..., bins, m]: the last ones, for the channels after `gains`.
        frequencies_hz: [bins].
        gains: [..., m]: 1 for a sound channel, and 0 for a dropped one.
        state: Carries on the stream; None after two passes.
    """

    output: Any
    weights: Any
    frequencies_hz: Any
    gains: Any
    state: dict[str, Any] | None
