"""A simulation's result, with the record that lets it be saved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from torchbeam.reporting import files
from torchbeam.reporting.tables import data_frame
from torchbeam.runtime.isolation import isolated
from torchbeam.simulation.results import Simulation
from torchbeam.studies.record import Record


@dataclass(frozen=True)
class Run(Simulation):
    """What `simulate` and `load_run` give.

    Attributes:
        beamformers: The `Curves` of each, by its label.
        snapshots: The points at which the curves are evaluated.
        scenario: The scene.
    """

    record: Record = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, simulation: Simulation, record: Record) -> "Run":
        found = {part.name: getattr(simulation, part.name) for part in fields(Simulation)}
        return cls(**found, record=record)

    @property
    def config(self) -> dict[str, Any]:
        """The command's keys that give this run. After tuning, they hold the chosen settings."""
        return self.record.config

    @property
    def tuned(self) -> dict[str, dict[str, Any]]:
        """The settings that tuning has chosen, by label."""
        labels = self.beamformers if self.record.tuning else ()
        return {label: self.record.tuned_settings(str(label)) for label in labels}

    def with_text_labels(self) -> "Run":
        """In Python a label may be a number, or anything else. A stored one is text."""
        labels = {str(label): label for label in self.beamformers}
        config = self.config
        if config.get("baseline") is not None:
            config = config | {"baseline": str(config["baseline"])}
        captions = {text: self.record.captions[label] for text, label in labels.items()}
        if len(labels) < len(self.beamformers):
            raise ValueError("two labels read the same as text; rename one")
        return replace(
            self,
            beamformers={text: self.beamformers[label] for text, label in labels.items()},
            cross_moments=self.cross_moments and self.cross_moments.of(labels),
            record=replace(self.record, config=config, captions=captions),
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame with the columns of curves.csv. It needs the pandas extra."""
        return data_frame(self.table(self.config.get("baseline")))

    @isolated
    def save(self, folder: str | os.PathLike[str], figure: Mapping[str, Any] | None = None) -> None:
        """Write what the command writes. Nothing is overwritten.

        `figure` has the command's keys of that name, such as {"width": "one_column"}.
        """
        from torchbeam.studies import run_files

        path = Path(folder).expanduser().absolute()
        run = self.with_text_labels()
        outcome = run_files.Outcome.of(run, run.record, figure)
        with files.staged(path, "folder", files.RUN_RESULTS) as stage:
            run_files.write_run(stage, outcome, path.name)
