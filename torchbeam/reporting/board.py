"""TensorBoard events."""

import secrets
import textwrap
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary as summaries

FOLDER = "tensorboard"


class EventFile:
    """One TensorBoard run.

    torch's writer works on a thread of its own, where a full disk ends in a traceback.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        name = f"events.out.tfevents.{int(time.time())}.{secrets.token_hex(4)}"
        self._file = (folder / name).open("wb")
        self._records = RecordWriter(self._file)
        self._write(Event(file_version="brain.Event:2"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def _write(self, event: Event) -> None:
        event.wall_time = time.time()
        self._records.write(event.SerializeToString())

    def flush(self) -> None:
        self._file.flush()

    def start_again(self) -> None:
        """TensorBoard then drops what it has read from this file."""
        self._write(Event(step=0, session_log=SessionLog(status=SessionLog.START)))

    def add(self, summary: Summary, step: int = 0) -> None:
        self._write(Event(summary=summary, step=step))

    def add_scalar(self, tag: str, value: float, step: int) -> None:
        if not np.isnan(value):
            self.add(Summary(value=[Summary.Value(tag=tag, simple_value=value)]), int(step))

    def add_curve(self, tag: str, steps: Iterable[int], values: Iterable[float]) -> None:
        for step, value in zip(steps, values, strict=True):
            self.add_scalar(tag, value, step)

    def add_histogram(self, tag: str, edges: np.ndarray, counts: np.ndarray, step: int) -> None:
        first, last = np.flatnonzero(counts)[[0, -1]]
        counts = counts[first : last + 1]
        edges = edges[first : last + 2]
        centres = (edges[:-1] + edges[1:]) / 2
        sums = (counts.sum(), counts @ centres, counts @ centres**2)
        buckets = (edges[1:].tolist(), counts.tolist())
        self.add(summaries.histogram_raw(tag, edges[0], edges[-1], *sums, *buckets), step)

    def add_sound(self, tag: str, samples: np.ndarray, sample_rate: int) -> None:
        if len(samples) > 1:  # TensorBoard's writer takes one sample for no sound at all.
            self.add(summaries.audio(tag, samples, sample_rate))

    def add_figures_and_config(self, folder: Path, config_yaml: str) -> None:
        """The PNG files in `folder`, as they are, and the config."""
        for path in sorted(folder.glob("*.png")):
            image = Summary.Image(encoded_image_string=path.read_bytes())
            self.add(Summary(value=[Summary.Value(tag=f"figures/{path.stem}", image=image)]))
        if config_yaml:  # Indented, so that Markdown shows the user's text as it is.
            self.add(summaries.text("config", textwrap.indent(config_yaml, "    ")))
