"""How often each warning is given of a healthy recording that is neither white nor steady."""

import argparse
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

import torchbeam as tb
from experiments.common import markdown
from experiments.scenes import healthy, rooms, sound_scenes
from experiments.scenes.sound_scenes import RATE

_FIRST_SEED = 80_000  # No constant or rule was chosen on these.
_METHODS = ("two_pass", "causal", "voice", "dry_voice")


def _gist(message: str) -> str:
    return " ".join(re.sub(r"\[.*?\]|-?\d[\d.e+-]*", "N", message).split()[:9])


def _of_radio(kind: str, seed: int, folder: Path) -> list[str]:
    """Through a raw file of integers, in either layout, so that its reading is doubted too."""
    take = healthy.radio(kind, seed)
    layout: Any = ("snapshots_first", "sensors_first")[seed % 2]
    counts = np.ascontiguousarray(2000 * (take.x.T if seed % 2 else take.x)).view(float)
    counts.round().astype("<i2").tofile(folder / "take.bin")
    capture = tb.load(
        folder / "take.bin", tb.Array(take.positions), datatype="ci16_le", layout=layout
    )
    if kind == "movers":
        return [said for said in tb.locate(capture).warnings if "a source moves" not in said]
    return tb.listen(capture, take.azimuths_deg[0]).warnings


def _of_sound(x: np.ndarray, positions: np.ndarray, method: Any) -> list[str]:
    capture = tb.load(x, positions_m=positions, sample_rate=RATE)
    found = tb.locate(capture)
    if not len(found.look_deg):
        return found.warnings
    return tb.listen(capture, found.look_deg[0], found.elevation_deg[0], method=method).warnings


def warnings_of(kind: str, seeds: range, speech: list[np.ndarray]) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            if kind in healthy.RADIO:
                yield _of_radio(kind, seed, Path(folder))
            elif kind == "sounds":
                scene = sound_scenes.scene(seed, speech, 1 + seed % 3)
                yield _of_sound(scene.x, scene.positions, _METHODS[seed % 2])
            else:
                take = getattr(healthy, kind)(seed, speech)
                yield _of_sound(take.x, take.positions, _METHODS[seed % 4])


def main() -> None:
    kinds = [*healthy.RADIO, "sounds", "near_talker", "wide_pair"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path, help="a folder with speech/")
    parser.add_argument("--only", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--scenes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=_FIRST_SEED)
    given = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", UserWarning)  # They are counted.
    speech = rooms.voices(given.audio / "speech", RATE)
    seeds = range(given.seed, given.seed + given.scenes)
    rows = []
    for kind in given.only:
        counts = Counter(
            gist for said in warnings_of(kind, seeds, speech) for gist in set(map(_gist, said))
        )
        rows += [[kind, gist, str(n)] for gist, n in counts.most_common() or [("none", 0)]]
    print(markdown(["input", "warning", f"of {given.scenes}"], rows))


if __name__ == "__main__":
    main()
