"""The files of a live beam. It cannot be recorded again, so all that is written stays.

The beam and a first summary have their names from the start, and so outlast even a kill.
Other results are staged, and appear only when they are whole.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from torchbeam.reporting import files
from torchbeam.reporting.recording_files import Report

BEAM = "output.bin"
_RESERVE_BYTES = 1 << 20  # kept back on the disk for the last summary and the weights
_STANDARD_OUTPUT = 1


class LiveFiles:
    def __init__(
        self, stage: Path, to_pipe: bool, last_entries: Callable[[], dict[str, Any]], config: str
    ) -> None:
        self.folder = stage.parent
        self.to_pipe = to_pipe
        self.written_bytes = 0
        self._stage = stage
        self._reserve = stage / "reserve"
        self._last_entries = last_entries
        self._config = config
        self._descriptor: int | None = None
        self._claimed: list[Path] = []

    @property
    def has_begun(self) -> bool:
        return self._descriptor is not None

    def _claim(self, name: str) -> int:
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        try:
            descriptor = os.open(self.folder / name, flags, 0o666)
        except FileExistsError:
            raise ValueError(
                f"{self.folder} already holds {name}; set hydra.run.dir to a new folder"
            ) from None
        self._claimed.append(self.folder / name)
        return descriptor

    def _replace_summary(self, report: Report) -> None:
        draft = self._stage / files.SUMMARY
        report.write_summary(draft, self._last_entries())
        draft.replace(self.folder / files.SUMMARY)

    def begin(self, report: Report) -> None:
        os.close(self._claim(files.SUMMARY))
        self._replace_summary(report)
        self._descriptor = _STANDARD_OUTPUT if self.to_pipe else self._claim(BEAM)
        try:
            self._reserve.write_bytes(bytes(_RESERVE_BYTES))
        except OSError:  # What room there is goes to the beam.
            self._reserve.unlink(missing_ok=True)

    def write(self, content: bytes) -> None:
        assert self._descriptor is not None
        rest = memoryview(content)
        while rest:
            count = os.write(self._descriptor, rest)
            self.written_bytes += count
            rest = rest[count:]

    def close_beam(self, sample_bytes: int) -> int:
        """Gives the number of whole samples, to which a file is cut."""
        if self._descriptor is not None and not self.to_pipe:
            self.written_bytes = os.fstat(self._descriptor).st_size
            with suppress(OSError):
                os.ftruncate(self._descriptor, self.written_bytes // sample_bytes * sample_bytes)
            os.close(self._descriptor)
        return self.written_bytes // sample_bytes

    def discard(self) -> None:
        """If nothing was written, nothing is left."""
        for path in self._claimed:
            path.unlink(missing_ok=True)

    def finish(self, report: Report) -> None:
        """The summary goes first, since there may be no room for the rest."""
        self._reserve.unlink(missing_ok=True)
        self._replace_summary(report)
        report.write(self._stage, self._last_entries, self._config)
        for path in list(self._stage.iterdir()):
            path.replace(self.folder / path.name)
