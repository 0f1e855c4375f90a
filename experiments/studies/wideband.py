"""The wideband beamformer in rooms, in water and on real files, beside pyroomacoustics."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyroomacoustics as pra
import scipy.signal
import soundfile
import torch
from pystoi import stoi

import torchbeam as tb
from experiments.benchmarks.timing import race
from experiments.common import markdown
from experiments.scenes import rooms
from experiments.scenes.rooms import Take, level_db, si_sdr
from experiments.studies.voice import voice


def listen(take: Take, elevation: float = 0.0, **options: Any) -> np.ndarray:
    arguments = (take.x.astype(np.float32), take.rate, take.positions, take.azimuths[0], elevation)
    return tb.beamform_wideband(*arguments, speed=take.speed, **options).output


def peer_mvdr(take: Take) -> np.ndarray:
    """pyroomacoustics' time-domain MVDR, which is told where both talkers are."""
    angles = np.radians(take.azimuths)
    talker, other = (pra.SoundSource(1.5 * np.array([np.cos(a), np.sin(a), 0])) for a in angles)
    former = pra.Beamformer(take.positions.T, take.rate, N=1024, Lg=int(0.032 * take.rate))
    former.rake_mvdr_filters(talker, other, 1e-5 * np.eye(former.Lg * former.M), delay=0.016)
    former.signals = take.x.T
    output = former.process(FD=False)
    lag = np.abs(scipy.signal.correlate(output, take.reference)).argmax() - len(take.reference) + 1
    return np.roll(output, -lag)[: len(take.reference)]


def azimuths_found(take: Take) -> list[float]:
    capture = tb.load(take.x, positions_m=take.positions, sample_rate=take.rate, speed=take.speed)
    return tb.locate(capture).azimuth_deg.tolist()


def misses(take: Take) -> np.ndarray:
    """From each source to the nearest of as many of the strongest peaks, in degrees."""
    found = np.array(azimuths_found(take)[: len(take.azimuths)] or [np.nan])
    return np.abs((np.subtract.outer(take.azimuths, found) + 180) % 360 - 180).min(1)


METHODS: dict[str, Callable[[Take], np.ndarray]] = {
    "one microphone": lambda take: take.x[:, 0],
    "delay-and-sum": partial(listen, beamformer=tb.DelayAndSum()),
    "`SmRls` in each bin": partial(listen, beamformer=tb.SmRls()),
    "pyroomacoustics' MVDR": peer_mvdr,
    "ours, causal": partial(listen, causal=True),
    "ours, two passes": listen,
}


def in_the_test_room(folder: Path) -> str:
    rows = []
    for rate in (16_000, 48_000):
        takes = [
            rooms.in_room(rooms.voices(folder / "speech", rate), rate, t) for t in (0, 0.2, 0.4)
        ]
        for name, method in METHODS.items():
            if rate == 16_000 or name == "ours, two passes":
                outputs = [(method(take), take.reference) for take in takes]
                scores = (
                    f"{si_sdr(y, clean):.1f}, {stoi(clean, y, rate):.3f}" for y, clean in outputs
                )
                rows.append([name + " at 48 kHz" * (rate > 16_000), *scores])
        dead = [take._replace(x=take.x * (np.arange(8) != 3)) for take in takes]
        levels = (
            ", ".join(f"{level_db(listen(t), t.reference):.1f}" for t in pair)
            for pair in zip(takes, dead, strict=True)
        )
        rows.append(["its level (dB); with a dead channel", *levels])
        rows.append(["worst direction (°)", *(f"{misses(take).max():.0f}" for take in takes)])
    return markdown(["SI-SDR (dB), STOI", "anechoic", "RT60 0.2 s", "RT60 0.4 s"], rows)


def gain_db(take: Take, elevation: float = 0.0) -> float:
    ours, plain = (
        si_sdr(listen(take, elevation, beamformer=f), take.reference)
        for f in (None, tb.DelayAndSum())
    )
    return ours - plain


def elsewhere(folder: Path, first_seed: int = 1000) -> str:
    sounds, water = rooms.voices(folder / "speech", 16_000), rooms.in_water()
    gains = np.array([gain_db(rooms.random_room(sounds, first_seed + k)) for k in range(60)])
    return (
        f"60 random rooms: {gains.mean():.1f} dB above delay-and-sum, {gains.min():.2f} at worst\n"
        f"hydrophones: {gain_db(water):.1f} dB above it, directions within "
        f"{misses(water).max():.1f}°\n"
    )


def real_files(folder: Path) -> str:
    def read(name: str) -> Take:
        x, rate = soundfile.read(folder / "respeaker" / f"{name}.wav")
        count = ("one", "two", "three").index(name.partition("_")[0]) + 1
        return Take(x, x[:, 0], rate, rooms.RESPEAKER, [180.0, 225.0, 270.0][:count])

    lines = []
    for half in "ab":
        errors = np.concatenate(
            [misses(read(path.stem)) for path in folder.glob(f"respeaker/*_{half}.wav")]
        )
        lines.append(
            f"ReSpeaker, files {half}: {(errors <= 10).sum()} of {len(errors)} sources within 10°"
        )
    for distance in ("50cm", "150cm"):
        # Turning the channels by one turns the source by 90°.
        wanted, other = read(f"one_{distance}_a"), np.roll(read(f"one_{distance}_b").x, 1, axis=1)
        alone = listen(wanted, 20, beamformer=tb.DelayAndSum())
        other = np.resize(other, wanted.x.shape) * wanted.x.std() / other.std()
        gain = gain_db(wanted._replace(x=wanted.x + other, reference=alone), 20)
        lines.append(f"ReSpeaker, a mixture at {distance}: {gain:.1f} dB above delay-and-sum")
    return "\n".join(lines) + "\n"


def speed(folder: Path) -> str:
    torch.set_num_threads(1)
    take = rooms.in_room(rooms.voices(folder / "speech", 16_000), 16_000, 0.2)
    methods = {name: METHODS[name] for name in list(METHODS)[3:]} | {"directions": azimuths_found}
    times = race({name: partial(method, take) for name, method in methods.items()}, 3)
    rows = [[name, f"{10 / np.median(seconds):.0f}"] for name, seconds in times.items()]
    return markdown(["8 channels at 16 kHz, one thread", "times real time"], rows)


def main() -> None:
    parts = {
        part.__name__: part for part in (in_the_test_room, elsewhere, real_files, speed, voice)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", type=Path, help="a folder with speech/ and respeaker/")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    if not (arguments.audio / "speech").is_dir():
        parser.error(
            f"{arguments.audio} has no folder speech; docs/findings/sound.md says what goes there"
        )
    warnings.filterwarnings("ignore", "channel 3 is dead")
    for name in arguments.only:
        print(parts[name](arguments.audio), flush=True)


if __name__ == "__main__":
    main()
