"""TensorBoard events."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard import SummaryWriter as SummaryWriter

FOLDER = "tensorboard"


def add_curve(
    writer: SummaryWriter, tag: str, steps: Iterable[int], values: Iterable[float]
) -> None:
    for step, value in zip(steps, values, strict=True):
        if not np.isnan(value):
            writer.add_scalar(tag, value, step)


def add_figures_and_config(writer: SummaryWriter, folder: Path, config_yaml: str) -> None:
    """The PNG files in `folder`, as they are, and the config."""
    for path in sorted(folder.glob("*.png")):
        image = Summary.Image(encoded_image_string=path.read_bytes())
        add(writer, Summary(value=[Summary.Value(tag=f"figures/{path.stem}", image=image)]))
    if config_yaml:  # Indented, so that Markdown shows the user's text as it is.
        writer.add_text("config", textwrap.indent(config_yaml, "    "), 0)


def add(writer: SummaryWriter, summary: Summary) -> None:
    assert writer.file_writer is not None
    writer.file_writer.add_summary(summary, 0)
