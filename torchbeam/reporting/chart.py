"""The curves of one run, as much as its figure needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class Caption(NamedTuple):
    legend: str
    panel: str = ""  # the title of the axes that the curve goes in


class Line(NamedTuple):
    caption: Caption
    sinr_db: np.ndarray
    band_db: tuple[np.ndarray, np.ndarray]
    update_rate: float
    diverged_trials: int
    multiplications: np.ndarray | None


class Chart(NamedTuple):
    snapshots: list[int]
    lines: dict[str, Line]
    optimum_db: np.ndarray | None
    title: str
    laws: Mapping[str, np.ndarray] = {}  # curves from theory, by their legends

    def sound_values(self, first: int = 0) -> np.ndarray | None:
        """From this point on, all but the curves that diverge. None if all do, or none."""
        sound = [line.sinr_db[first:] for line in self.lines.values() if not line.diverged_trials]
        if len(sound) in (0, len(self.lines)):
            return None
        return np.concatenate(sound if self.optimum_db is None else [*sound, self.optimum_db])


def title_of(scenario: Any, trials: int) -> str:
    averaged = f"mean of {trials} trials with 95% bands" if trials > 1 else "one trial"
    level = f"SNR {scenario.snr_db:g} dB{' per sensor' * (scenario.snr_per == 'sensor')}"
    return f"{scenario.sensors} sensors, {scenario.sources} sources, {level}; {averaged}"


def chart_of(run: Any, captions: Mapping[str, Caption], title: str) -> Chart:
    lines = {
        label: Line(
            captions[label],
            c.sinr_db,
            c.band_db,
            c.update_rate[-1],
            c.diverged_trials,
            c.multiplications,
        )
        for label, c in run.beamformers.items()
    }
    # The first release kept no curve of an optimum that changes.
    optimum = run.optimum_sinr_db if np.isfinite(run.optimum_sinr_db).all() else None
    return Chart(run.snapshots, lines, optimum, title)
