"""What a run was asked to do, and by what."""

from dataclasses import dataclass, field
from typing import Any

from torchbeam.reporting.chart import Caption


@dataclass(frozen=True)
class Record:
    """Plain values, so that a run can be pickled and saved without the user's classes."""

    config: dict[str, Any]  # runs it again; after tuning, with the chosen settings
    captions: dict[str, Caption]
    title: str
    overrides: list[str]
    fingerprints: dict[str, str]
    # The "config" that asked for tuning, and what it found for each of the "beamformers".
    tuning: dict[str, Any] | None
    warnings: list[str]
    machine: dict[str, Any] = field(default_factory=dict)  # "threads" and "versions"

    @property
    def asked_config(self) -> dict[str, Any]:
        return self.tuning["config"] if self.tuning else self.config

    def tuned_settings(self, label: str) -> dict[str, Any]:
        found = self.tuning["beamformers"].get(label) if self.tuning else None
        return found["settings"] if found else {}
