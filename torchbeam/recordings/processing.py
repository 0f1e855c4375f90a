"""The one loop that takes blocks from a source, through a beam, to a sink."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from torch import Tensor

from torchbeam.formats.writing import Output, Write
from torchbeam.recordings.block_sources import BlockSource
from torchbeam.recordings.faults.bad_samples import BadSample
from torchbeam.runtime import threads
from torchbeam.wideband.model import Look


class Beam(ABC):
    """Turns blocks [sensors, n] into the samples of one channel, which may lag behind them."""

    title: str
    look: Look
    dtype: np.dtype  # of its output
    block_length: int | None = None  # in snapshots, if it has a wish
    gain: float = 1.0  # a source's amplitude in the output, over that at one sensor

    @abstractmethod
    def push(self, block: Tensor) -> Tensor: ...

    def finish(self) -> Tensor | None:
        """What it has held back."""
        return None

    @abstractmethod
    def weights(self) -> np.ndarray:
        """The latest: [sensors], or [bins, sensors]."""

    def has_run_away(self) -> bool:
        """Whether its weights are of no use, though its output may still be finite."""
        return False


def _outputs(source: BlockSource, beam: Beam) -> Iterator[Tensor | None]:
    try:
        for block in source.blocks("Beamforming", beam.block_length):
            yield beam.push(block)
    except BadSample:  # A live source has given all before it.
        yield beam.finish()
        raise
    yield beam.finish()


def process(source: BlockSource, beam: Beam, write: Write) -> None:
    done = 0
    for output in _outputs(source, beam):
        if output is None:
            continue
        done += len(output)
        if beam.has_run_away() or not output.sum().isfinite():
            raise ValueError(
                f"beamformer: {beam.title} diverged before snapshot {done}. Its step or bound "
                "does not suit the size of this data; change it, or use the default beamformer"
            )
        write(output.cpu().numpy())


def process_into(output: Output, source: BlockSource, beam: Beam) -> None:
    """A block is written on another core, while the beam has the next."""
    with output.writing(beam.dtype, beam.title) as write, threads.behind(write) as hand_over:
        process(source, beam, hand_over)
