"""What `tb.locate` finds, invents and repairs, in seeded random scenes."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

import torchbeam as tb
from experiments.common import markdown
from experiments.scenes import rooms, sound_scenes
from experiments.scenes.sound_scenes import RATE, Scene
from torchbeam.doa.directions import degrees_apart

# The constants were chosen on seeds below 10,000.
_FIRST_SEED, _WITHIN_DEG = 50_000, 10


def matched(found: np.ndarray, azimuths: Any) -> tuple[int, int]:
    """How many of the true azimuths have a peak of their own, and how many peaks are left over."""
    left = list(found)
    for azimuth in azimuths:
        near = [peak for peak in left if degrees_apart(peak, azimuth) <= _WITHIN_DEG]
        left = [peak for peak in left if peak not in near[:1]]
    return len(found) - len(left), len(left)


def _located(scene: Scene, x: np.ndarray | None = None) -> Any:
    return tb.locate(
        tb.load(scene.x if x is None else x, positions_m=scene.positions, sample_rate=RATE)
    )


def _azimuths(scene: Scene) -> np.ndarray:
    return np.degrees(np.arctan2(scene.pointing[:, 1], scene.pointing[:, 0]))


def _mends(scene: Scene, seed: int) -> tuple[bool, bool]:
    """One inverted channel, and one that is 2 to 40 samples late. Nothing else may be changed."""
    rng, (inverted, late) = np.random.default_rng(seed), (scene.x.copy(), scene.x.copy())
    m, lag = len(scene.positions), int(rng.integers(2, 41))
    k = int(rng.integers(m))
    inverted[:, k], late[:, k] = -scene.x[:, k], np.roll(scene.x[:, k], lag)
    turned, shifted = (_located(scene, x).summary for x in (inverted, late))
    names = set(turned["repaired_channels_db"])
    is_turned = (names == {str(k)} or (m == 2 and len(names) == 1)) and not turned["delays"]
    error = np.array(shifted["delays"].get("0", [0] * m)) - lag * (np.arange(m) == k)
    return is_turned, np.ptp(error) <= 1 and not shifted["repaired_channels_db"]


def wideband(audio: Path, first: int, count: int) -> Iterator[list[str]]:
    speech = rooms.voices(audio / "speech", RATE)
    totals, mended = np.zeros(4), []
    for seed in range(first, first + count):
        scene = sound_scenes.scene(seed, speech)
        found = _located(scene)
        totals += (
            len(scene.kinds),
            *matched(found.azimuth_deg, _azimuths(scene)),
            bool(found.warnings),
        )
        if scene.kinds and seed % 3 == 0:
            mended.append((*_mends(scene, seed), len(scene.positions)))
    yield ["sources found within 10°", f"{totals[1] / totals[0]:.1%} of {totals[0]:.0f}"]
    yield ["invented, in 100 scenes", f"{100 * totals[2] / count:.1f}"]
    yield ["healthy scenes with a repair or a doubt", f"{totals[3] / count:.1%}"]
    noises = (sound_scenes.scene(first + count + k, speech, 0) for k in range(count))
    invented = sum(len(_located(scene).azimuth_deg) for scene in noises)
    yield ["sources from noise alone, in 100 scenes", f"{100 * invented / count:.1f}"]
    table = np.array(mended)
    for k, fault in enumerate(("inverted", "late")):
        shares = table[:, k].mean(), table[table[:, 2] > 4, k].mean()
        yield [
            f"one {fault} channel mended",
            f"{shares[0]:.0%} of {len(table)}; {shares[1]:.0%} on five sensors or more",
        ]


def respeaker(audio: Path, first: int, count: int) -> Iterator[list[str]]:
    totals = np.zeros(3, int)
    for path in sorted(audio.glob("respeaker/*.wav")):
        sources = ("one", "two", "three").index(path.stem.partition("_")[0]) + 1
        found = tb.locate(tb.load(path, positions_m=rooms.RESPEAKER))
        totals += *matched(found.azimuth_deg, (180, 225, 270)[:sources]), bool(found.warnings)
    yield [
        "the ReSpeaker recordings: found of 24, invented, warned of",
        ", ".join(map(str, totals)),
    ]


def radio_scene(seed: int) -> tuple[np.ndarray, tb.Array, np.ndarray]:
    """A line or a ring, with gain errors of 0.2 dB and 1°. Up to three sources of any bandwidth."""
    rng = np.random.default_rng(seed)
    m, n = int(rng.choice([3, 4, 5, 6, 8, 12, 16, 32])), int(rng.choice([300, 2000, 10_000]))
    is_line = m < 5 or rng.random() < 0.75
    array = tb.Array.ula(m, rng.choice([0.4, 0.5])) if is_line else tb.Array.circular(m, 0.07 * m)
    count, azimuths = min(int(rng.integers(4)), m // 2), np.zeros(2)
    while (np.diff(azimuths) < 30).any():
        azimuths = np.sort(rng.uniform(20, 160, count))
    noise = rng.standard_normal((n, m + count, 2)) @ [1, 1j] / 2**0.5
    offsets = (np.fft.fftfreq(n)[:, None] - rng.uniform(-0.4, 0.4, count) + 0.5) % 1 - 0.5
    sent = np.fft.ifft(
        noise[:, m:] * (np.abs(offsets) <= rng.choice([0.02, 0.1, 0.5], count)), axis=0
    )
    sent *= 10 ** (rng.uniform(0, 25, count) / 20) / sent.std(0)
    gains = np.exp(0.023 * rng.standard_normal(m) + 0.0175j * rng.standard_normal(m))
    return sent @ array.steering(azimuths).numpy() * m**0.5 * gains + noise[:, :m], array, azimuths


def narrowband(audio: Path, first: int, count: int) -> Iterator[list[str]]:
    totals = np.zeros(4)
    for seed in range(first, first + count):
        x, array, azimuths = radio_scene(seed)
        found = tb.locate(tb.load(x, array))
        hits, invented = matched(found.azimuth_deg, azimuths)
        totals += len(azimuths), hits, bool(invented), bool(found.warnings)
    yield [
        "narrowband: sources found within 10°",
        f"{totals[1] / totals[0]:.1%} of {totals[0]:.0f}",
    ]
    yield ["narrowband: scenes with a false peak", f"{totals[2] / count:.1%}"]
    yield ["narrowband: scenes with a repair or a doubt", f"{totals[3] / count:.1%}"]


def speed(audio: Path, first: int, count: int) -> Iterator[list[str]]:
    take, seconds = rooms.in_room(rooms.voices(audio / "speech", RATE), RATE, 0.3), []
    for _ in range(3):
        began = time.perf_counter()
        tb.locate(tb.load(take.x, positions_m=take.positions, sample_rate=RATE))
        seconds.append(time.perf_counter() - began)
    yield [
        "10 s of 8 channels in a room, on one thread",
        f"{10 / np.median(seconds):.0f} times real time",
    ]


def main() -> None:
    parts = {part.__name__: part for part in (wideband, respeaker, narrowband, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path, help="a folder with speech/ and respeaker/")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--scenes", type=int, default=300)
    parser.add_argument("--seed", type=int, default=_FIRST_SEED)
    given = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", UserWarning)  # They are counted.
    rows = [
        row for name in given.only for row in parts[name](given.audio, given.seed, given.scenes)
    ]
    print(markdown([f"of {given.scenes} scenes", "result"], rows))


if __name__ == "__main__":
    main()
