"""Reading a recording as the command does."""

import numpy as np

from torchbeam.formats.assembly import open_recording
from torchbeam.formats.options import ReadOptions

X = np.random.default_rng(0).integers(-128, 128, (50, 4, 2)) @ [1, 1j]


def read(*paths, sensors=4, pick=None, **options):
    """[snapshots, channels], read in two pieces."""
    recording = open_recording(paths, sensors, pick, ReadOptions(**options))
    middle = recording.snapshots // 3
    return np.hstack([recording.read(0, middle), recording.read(middle, recording.snapshots)]).T
