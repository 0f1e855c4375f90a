"""The one writer of what is found in a recording. Importing it loads no matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from torchbeam.formats import writing
from torchbeam.formats.facts import Facts
from torchbeam.reporting import files
from torchbeam.runtime import processes


@dataclass
class Report:
    """Plain values, so that a result can be pickled, and outlives its recording."""

    facts: Facts
    summary: dict[str, Any]
    lines: list[str]  # for the terminal
    arrays: dict[str, Any] = field(default_factory=dict)  # by file name; a dict for .npz
    # By file stem: a function of `recording_figures`, and its arguments.
    figures: dict[str, tuple[str, tuple[Any, ...]]] = field(default_factory=dict)
    curves: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    sounds: dict[str, np.ndarray] = field(default_factory=dict)
    outputs: dict[str, np.ndarray] = field(default_factory=dict)  # by file name

    def figure(self, stem: str) -> Any:
        from torchbeam.reporting import recording_figures

        function, arguments = self.figures[stem]
        return getattr(recording_figures, function)(*arguments)

    def _write_arrays(self, folder: Path) -> None:
        for name, samples in self.outputs.items():
            if not (folder / name).exists():  # The command has beamformed straight into one.
                writing.copy(samples, folder / name, self.facts, self.summary["beamformer"])
        for name, values in self.arrays.items():
            if isinstance(values, dict):
                np.savez(folder / name, **values)
            else:
                files.write_array(folder / name, values)

    def _write_events(self, folder: Path, config: str) -> None:
        from torchbeam.reporting import board

        with board.EventFile(folder / board.FOLDER) as events:
            events.add_figures_and_config(folder, config)
            for tag, curve in self.curves.items():
                events.add_curve(tag, *curve)
            for tag, sound in self.sounds.items():
                loudest = 1.01 * max(np.abs(other).max() for other in self.sounds.values()) or 1
                events.add_sound(tag, sound / loudest, max(round(self.facts.sample_rate or 1), 1))

    def write(self, folder: Path, last: Callable[[], dict[str, Any]], config: str = "") -> None:
        """`last` gives the entries of the summary that are known only once all else is written."""
        from torchbeam.reporting import style

        def draw(stem: str) -> style.Images:
            return style.images_of([(stem, self.figure(stem))])

        def while_drawing() -> None:
            self._write_arrays(folder)
            import_module("torchbeam.reporting.board")  # It takes as long as a figure.

        drawings = [partial(draw, stem) for stem in self.figures]
        style.write_images(folder, processes.share_out(drawings, while_drawing))
        if config:
            (folder / "config.yaml").write_text(config, encoding="utf-8")
        self._write_events(folder, config)
        self.write_summary(folder / files.SUMMARY, last())

    def write_summary(self, path: Path, last_entries: dict[str, Any]) -> None:
        summary = {"format": files.RESULT_FORMAT, **self.summary, "versions": files.versions()}
        files.write_json(path, summary | last_entries)
