"""A long run's curves in TensorBoard, while it is under way."""

import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from torchbeam.reporting.board import EventFile
from torchbeam.reporting.files import distinct_names
from torchbeam.simulation.monte_carlo import Sketches
from torchbeam.studies.board import RATE_TAG, SINR_TAG

# A shorter run is over before anyone looks.
_FIRST_SECONDS = 2.0
# Then they are written again each time that the run has grown this much older,
_GROWTH = 1.25
# and at least this often, which is how often TensorBoard's page reloads.
_LONGEST_PAUSE_SECONDS = 30.0


class LiveBoard:
    """Its files lie in the hidden folder of the unfinished run, and go when the block ends."""

    def __init__(self, stage: Path) -> None:
        self._folder = stage / "live"
        self._files: dict[str, EventFile] = {}
        self._open_files = ExitStack()
        self._began = time.monotonic()
        self._due_seconds = _FIRST_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._open_files.close()
        finally:
            shutil.rmtree(self._folder, ignore_errors=True)

    def show(self, sketches_so_far: Callable[[], Sketches]) -> None:
        age = time.monotonic() - self._began
        if age < self._due_seconds:
            return
        self._due_seconds = age + min(max((_GROWTH - 1) * age, 1), _LONGEST_PAUSE_SECONDS)
        sketches = sketches_so_far()
        for label, name in distinct_names(sketches).items():
            if label not in self._files:
                self._files[label] = self._open_files.enter_context(EventFile(self._folder / name))
            events = self._files[label]
            sketch = sketches[label]
            events.start_again()
            events.add_curve(SINR_TAG, sketch.snapshots, sketch.sinr_db)
            events.add_curve(RATE_TAG, sketch.snapshots, sketch.update_rate)
            events.flush()
