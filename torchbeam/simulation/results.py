"""What a simulation finds."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from torchbeam.reporting.tables import Table, data_frame
from torchbeam.settings import checks
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.statistics import BitErrors, CrossMoments, Lead, Moments

HISTOGRAM_EDGES_DB = np.arange(-100, 100.125, 0.25)


def ber_columns(counted: BitErrors) -> dict[str, np.ndarray]:
    low, high = counted.band
    return {"ber": counted.rate, "ber_low": low, "ber_high": high}


def lead_columns(lead: Lead) -> dict[str, np.ndarray]:
    low, high = lead.band_db
    return {"lead_db": lead.lead_db, "lead_low_db": low, "lead_high_db": high}


@dataclass(frozen=True)
class Curves:
    """One beamformer of a run, as NumPy arrays with a value at each of the run's `snapshots`.

    Attributes:
        multiplications: In one trial so far; None without `cost=True`.
        trial_sinr_db: [trials, points]; None without `per_trial=True`.
        diverged_trials: How many had diverged at the end. Each counts as an SINR of 0.
        seconds: The beamformer's own time, without making the data.
        backend: What ran: "numba", "triton" or "torch".
    """

    sinr: Moments  # linear
    updates: Moments  # the share of the snapshots so far that updated
    weight_norm: Moments  # these two count a diverged trial as 0
    bound: Moments | None
    histograms: np.ndarray  # trials per SINR bin, at `Simulation.histogram_snapshots`
    diverged_trials: int
    seconds: float
    first_weights: np.ndarray  # the first trial's, at the end
    # The defaults from here on also serve results that an earlier release has pickled.
    backend: str = "torch"
    bit_errors: BitErrors | None = None
    multiplications: np.ndarray | None = None
    trial_sinr_db: np.ndarray | None = None
    warnings: tuple[str, ...] = ()

    @property
    def sinr_db(self) -> np.ndarray:
        """The mean SINR."""
        return self.sinr.mean_db

    @property
    def band_db(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of that mean's 95% interval."""
        return self.sinr.band_db

    @property
    def update_rate(self) -> np.ndarray:
        """The share of the snapshots so far that updated."""
        return self.updates.mean

    @property
    def ber(self) -> np.ndarray | None:
        """The bit error rate over all bits so far; None without `ber=True`."""
        return self.bit_errors.rate if self.bit_errors else None

    @property
    def ber_band(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The two ends of that rate's 95% interval."""
        return self.bit_errors.band if self.bit_errors else None

    def columns(self) -> dict[str, np.ndarray]:
        low, high = self.band_db
        columns = {"sinr_db": self.sinr_db, "ci_low_db": low, "ci_high_db": high}
        columns["update_rate"] = self.update_rate
        if self.bit_errors:
            columns |= ber_columns(self.bit_errors)
        if self.multiplications is not None:
            columns["multiplications"] = self.multiplications
        return columns

    def merge(self, later: "Curves") -> "Curves":
        trial_sinr_db = None
        if self.trial_sinr_db is not None and later.trial_sinr_db is not None:
            trial_sinr_db = np.concatenate([self.trial_sinr_db, later.trial_sinr_db])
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
            trial_sinr_db=trial_sinr_db,
            warnings=self.warnings,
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
    cross_moments: CrossMoments | None = None  # early releases kept none

    @property
    def optimum_sinr_db(self) -> np.ndarray:
        """The highest SINR that any weights could reach, at each of `snapshots`."""
        return self.optimum.mean_db

    def compare(self, label: str, rival: str) -> Lead:
        """The lead of one beamformer over another, at each of `snapshots`.

        Both have met the same trials, so the interval is paired: a trial that is hard for both
        does not widen it.
        """
        for given in (label, rival):
            checks.require_label(given, self.beamformers)
        if self.cross_moments is None:
            raise ValueError(
                "this result kept nothing to pair its trials by: it is of an earlier release, or "
                "memory_gb had no room for all its pairs of curves. Run it again"
            )
        return self.cross_moments.lead(label, rival)

    def table(self, baseline: str | None = None) -> Table:
        """A row for each beamformer and point, as in curves.csv."""
        rows = []
        for label, curves in self.beamformers.items():
            columns = curves.columns()
            if baseline is not None:
                columns |= lead_columns(self.compare(label, baseline))
            for point, snapshot in enumerate(self.snapshots):
                numbers = {name: float(values[point]) for name, values in columns.items()}
                rows.append({"beamformer": label, "snapshot": snapshot} | numbers)
        return rows

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns of curves.csv."""
        return data_frame(self.table())

    def plot(self, ax: Any = None, *, update_note: bool = True) -> Any:
        """Draw SINR against snapshots on matplotlib axes, by default pyplot's, and return them."""
        from torchbeam.reporting.sinr_figure import plot_on

        return plot_on(ax, self, update_note)

    def merge(self, later: "Simulation") -> Self:
        mine, theirs = self.cross_moments, later.cross_moments
        return replace(
            self,
            beamformers={k: v.merge(later.beamformers[k]) for k, v in self.beamformers.items()},
            optimum=self.optimum.merge(later.optimum),
            closed_form=self.closed_form.merge(later.closed_form),
            cross_moments=mine.merge(theirs) if mine and theirs else None,
        )
