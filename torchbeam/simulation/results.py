"""What a simulation finds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.statistics import BitErrors, Moments

HISTOGRAM_EDGES_DB = np.arange(-100, 100.125, 0.25)


@dataclass(frozen=True)
class Curves:
    """One beamformer over trials, at each evaluated snapshot. A diverged trial has SINR 0."""

    sinr: Moments  # linear
    updates: Moments  # the share of the snapshots so far that updated
    weight_norm: Moments  # these two count a diverged trial as 0
    bound: Moments | None
    histograms: np.ndarray  # trials per SINR bin, at `Simulation.histogram_snapshots`
    diverged_trials: int
    seconds: float
    first_weights: np.ndarray  # the first trial's, at the end
    backend: str
    bit_errors: BitErrors | None
    multiplications: np.ndarray | None = None  # in one trial so far, if they were counted

    @property
    def sinr_db(self) -> np.ndarray:
        return self.sinr.mean_db

    @property
    def band_db(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sinr.band_db

    @property
    def update_rate(self) -> np.ndarray:
        return self.updates.mean

    @property
    def ber(self) -> np.ndarray | None:
        """Over all bits so far; None unless they were counted."""
        return self.bit_errors.rate if self.bit_errors else None

    @property
    def ber_band(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.bit_errors.band if self.bit_errors else None

    def merge(self, later: "Curves") -> "Curves":
        return Curves(
            self.sinr.merge(later.sinr),
            self.updates.merge(later.updates),
            self.weight_norm.merge(later.weight_norm),
            self.bound and later.bound and self.bound.merge(later.bound),
            self.histograms + later.histograms,
            self.diverged_trials + later.diverged_trials,
            self.seconds + later.seconds,
            self.first_weights,
            self.backend,
            self.bit_errors and later.bit_errors and self.bit_errors.merge(later.bit_errors),
        )


@dataclass(frozen=True)
class Simulation:
    scenario: Scenario
    snapshots: list[int]  # where the curves are evaluated
    histogram_snapshots: list[int]
    beamformers: dict[str, Curves]
    optimum: Moments
    closed_form: Moments  # LCMV on the true interference and noise, at the end
    first_optimum_weights: np.ndarray  # these two describe the first trial at the end
    first_azimuths_deg: np.ndarray  # of the sources that are on, the wanted one first
    device: str
    chunk_trials: int
    draws: str = "host"  # or "triton", if the data was drawn on the device

    @property
    def optimum_sinr_db(self) -> np.ndarray:
        return self.optimum.mean_db

    def plot(self, ax: Any = None, *, update_note: bool = True) -> Any:
        """Draw SINR against snapshots on matplotlib axes, by default pyplot's, and return them."""
        from torchbeam.reporting.sinr_figure import plot_on

        return plot_on(ax, self, update_note)

    def merge(self, later: "Simulation") -> "Simulation":
        return replace(
            self,
            beamformers={k: v.merge(later.beamformers[k]) for k, v in self.beamformers.items()},
            optimum=self.optimum.merge(later.optimum),
            closed_form=self.closed_form.merge(later.closed_form),
        )
