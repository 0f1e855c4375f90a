"""One voice among rivals, beside pyroomacoustics' blind separation. No constant was tuned here."""

import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import numpy as np
import pyroomacoustics as pra
import scipy.signal
import soundfile
import torch
from pystoi import stoi

import torchbeam as tb
from experiments.common import markdown
from experiments.scenes import rooms
from experiments.scenes.rooms import Take, si_sdr

_ROOMS, _SECONDS = 10, 8
_OURS: Final = ("two_pass", "voice", "dry_voice")
Scene = tuple[Take, np.ndarray, float]  # a mixture, the talker alone, and the elevation


def _summed(take: Take, x: np.ndarray, elevation: float) -> np.ndarray:
    place = (take.rate, take.positions, take.azimuths[0], elevation)
    return tb.beamform_wideband(x, *place, beamformer=tb.DelayAndSum()).output


def _blind(take: Take, frame: int, name: str) -> Iterator[np.ndarray]:
    """Each separated source as all the microphones hear it, [samples, m]."""
    options = {"nperseg": frame, "noverlap": 3 * frame // 4}
    x = scipy.signal.stft(take.x.T, **options)[2].T
    if name == "AuxIVA":
        y = pra.bss.auxiva(x, n_iter=30, proj_back=False)
        gains = np.einsum("tfm,tfs->fms", x, y.conj()) / (np.abs(y) ** 2).sum(0)[:, None]
        images = np.einsum("fms,tfs->smft", gains, y)
    else:
        np.random.seed(0)  # noqa: NPY002
        images = pra.bss.fastmnmf2(x, max(len(take.azimuths), 2), 30, mic_index="all")
        images = images.transpose(3, 0, 2, 1)
    for image in images:
        yield scipy.signal.istft(image, **options)[1].T[: len(take.x)]


def _in_rooms(folder: Path) -> Iterator[Scene]:
    sounds = rooms.voices(folder / "speech", 16_000, _SECONDS)
    takes = ((seed, rooms.random_room(sounds, seed)) for seed in range(5000, 6000) if seed % 5 != 4)
    crowded = ((seed, take) for seed, take in takes if len(take.azimuths) > 1)
    for _, (seed, take) in zip(range(_ROOMS), crowded, strict=False):
        yield take, rooms.random_room(sounds, seed, alone=True).x, 0.0


def _real(folder: Path) -> Iterator[Scene]:
    """Turning the channels turns the source."""
    for distance in ("50cm", "150cm"):
        (a, rate), (b, _) = (
            soundfile.read(folder / f"respeaker/one_{distance}_{k}.wav") for k in "ab"
        )
        for wanted, other, turns in ((a, b, 1), (b, a, 2), (a, b, 3)):
            other = np.resize(np.roll(other, turns, 1), wanted.shape) * wanted.std() / other.std()
            yield Take(wanted + other, wanted[:, 0], rate, rooms.RESPEAKER, [180.0]), wanted, 20.0


def voice(folder: Path) -> str:
    """A blind method's outputs go through delay-and-sum too, and the best one counts."""
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", UserWarning)
    scores, paces = defaultdict(list), defaultdict(list)
    for kind, scenes, frame in (("rooms", _in_rooms(folder), 2048), ("real", _real(folder), 512)):
        for take, alone, elevation in scenes:
            capture = tb.load(take.x.astype("f"), positions_m=take.positions, sample_rate=take.rate)
            outputs = {"delay-and-sum": [_summed(take, take.x, elevation)]}
            for method in _OURS:
                began = time.perf_counter()
                heard = tb.listen(capture, take.azimuths[0], elevation, method=method)
                outputs[method] = [np.asarray(heard.output)]
                if len(take.positions) == 8:
                    paces[method].append((time.perf_counter() - began) / _SECONDS)
            for name in ("AuxIVA", "FastMNMF2"):
                outputs[name] = [_summed(take, x, elevation) for x in _blind(take, frame, name)]
            references = {kind: _summed(take, alone, elevation)}
            references |= {"direct": take.reference} if kind == "rooms" else {}
            for name, candidates in outputs.items():
                for column, clean in references.items():
                    best = max(candidates, key=lambda y, clean=clean: si_sdr(y, clean))  # type: ignore[misc]
                    scores[name, column].append((si_sdr(best, clean), stoi(clean, best, take.rate)))
    rows = [
        [f"`{name}`" if name in _OURS else name]
        + [
            "{:.1f}, {:.2f}".format(*np.mean(scores[name, c], 0))
            for c in ("rooms", "real", "direct")
        ]
        + [f"{np.median(paces[name]):.3f}" if name in _OURS[1:] else ""]
        for name in outputs
    ]
    header = ["SI-SDR (dB), STOI", "rooms", "ReSpeaker", "rooms, direct sound", "of real time"]
    return markdown(header, rows)
