"""Calls that end in a message with a remedy. Each is a function that gives the command's keys.

`input` and `gains` may be an array, or a function that writes a file; bytes go through a pipe.
"""

import json
import struct
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from helpers import gaussian
from recording_formats import kraken_frame, pairs, save_sigmf

import torchbeam as tb
from experiments.examples.make_talk import RING, talk

LINE = {"array.sensors": 4}
CIRCLE = {"array.geometry": "circular", "array.sensors": 4, "array.radius": 0.4}
SOUND = {"array.geometry": "circular", "array.sensors": 6, "array.radius": 0.08}
SOUND |= {"read.sample_rate": 16_000}
PIPE = LINE | {"look": 60, "read.datatype": "cf32_le"}


def radio(azimuth=60.0, n=4000, array=None, noise=0.03):
    array = array or tb.Array.ula(4)
    rng = np.random.default_rng(0)
    waves = array.steering(azimuth).numpy()
    return gaussian(rng, n, 1) * waves + noise * gaussian(rng, n, array.sensors)


@cache
def _talk():
    return talk(seconds=2)[0]


def sound(seconds=2.0):
    return _talk()[: int(16_000 * seconds)].copy()


def covariance():
    return radio().T @ radio().conj() / 4000


def changed(x, channel, change):
    x[:, channel] = change(x[:, channel])
    return x


def wav(x):
    def write():
        soundfile.write("take.wav", x, 16_000, "FLOAT")
        return "take.wav"

    return write


def raw(content):
    def write():
        Path("take.bin").write_bytes(content)
        return "take.bin"

    return write


def sigmf(frequencies=(1e8,), **fields):
    def write():
        path = save_sigmf(Path("take"), radio(), "cf32_le", **fields)
        captures = [
            {"core:sample_start": 2000 * k, "core:frequency": frequency}
            for k, frequency in enumerate(frequencies)
        ]
        path.write_text(json.dumps(json.loads(path.read_text()) | {"captures": captures}))
        return str(path)

    return write


def unequal_files():
    for k, channel in enumerate(radio().T):
        pairs(channel[: 4000 - k, None], "<f4").tofile(f"channel{k}.bin")
    return "channel*.bin"


def piped_wav(x):
    fields = struct.pack("<HHIIHH", 3, x.shape[1], 16_000, 0, 4 * x.shape[1], 32)
    header = b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<I", 16) + fields + b"data\0\0\0\0"
    return header + x.astype("<f4").tobytes()


def crowded():
    rng = np.random.default_rng(0)
    n = 40_000
    x = 0.01 * gaussian(rng, n, 4)
    for k, azimuth in enumerate((30, 55, 80, 105, 130, 150)):
        is_in_band = np.abs(np.fft.fftfreq(n) - (k - 2.5) / 7) < 0.02
        signal = np.fft.ifft(np.fft.fft(gaussian(rng, n)) * is_in_band)
        x += np.outer(signal, tb.Array.ula(4).steering(azimuth))
    return x


def steady_tone():
    times = np.arange(160_000)[:, None] / 16_000 + RING[:, 0] / 343
    noise = 1e-3 * np.random.default_rng(0).standard_normal(times.shape)
    return np.sin(2 * np.pi * 700 * times) + noise


@dataclass(frozen=True)
class Unguarded(tb.FromCovariance):
    """A user's class that divides by zero."""

    def weights_from(self, sample, feasible):
        return feasible.quiescent / 0


def moved_slots():
    return np.roll(np.column_stack([sound(), np.zeros((32_000, 2))]), 2, axis=1)


def as_reals(x, order):
    return np.stack([x.real, x.imag], order).reshape(len(x), -1)


def on_line(x=None, **keys):
    """Keywords stand for keys, with two underscores for a dot."""
    given = {name.replace("__", ".", 1): value for name, value in keys.items()}
    return LINE | {"input": radio() if x is None else x} | given


def on_ring(x=None, **keys):
    return on_line(sound() if x is None else x, **keys) | SOUND


def on_pipe(content=None, **keys):
    return PIPE | on_line(content or radio().astype("<c8").tobytes(), **keys)


_TURNING = np.exp(2j * np.pi * 3 * np.linspace(0, 1, 4000))
_WITH_SPARES = {"array.preset": "respeaker_pi_6"}

OF_KEYS = {
    "broadside on a ring": lambda: on_line(angles="broadside") | CIRCLE,
    "wideband covariance": lambda: on_line(covariance(), wideband=True),
    "music on sound": lambda: on_ring(locate="music"),
    "esprit on a ring": lambda: on_line(locate="esprit") | CIRCLE,
    "follow with rls": lambda: on_line(look=60, follow=True, beamformer="rls"),
    "follow with nulls": lambda: on_line(look=60, follow=True, constraints__nulls_deg=[20]),
    "follow with a distance": lambda: on_ring(look=180, follow=True, look_distance=2),
    "follow with nothing there": lambda: on_line(look=140, follow=True),
    "follow without weights": lambda: on_line(
        look=60, follow=True, beamformer___target_="remedy_cases.Unguarded"
    ),
    "voice of complex samples": lambda: (
        on_line(
            look=60, method="voice", wideband=True, read__sample_rate=1e6, array__frequency_hz=1e8
        )
        | {"array.spacing": 1.5}
    ),
    "voice of too little": lambda: on_ring(sound(0.3), look=180, method="voice"),
    "kernel for sound": lambda: on_ring(look=180, backend="numba"),
    "single precision, huge": lambda: on_line(1e30 * radio(), look=60, dtype="complex64"),
    "rls on a covariance": lambda: on_line(covariance(), look=60, beamformer="rls"),
    "delays of a covariance": lambda: on_line(covariance(), delays=[0, 1, 0, 0]),
    "mean of a covariance": lambda: on_line(covariance(), remove_dc=True),
    "stretch of a covariance": lambda: on_line(covariance(), start=1),
    "output of a covariance": lambda: on_line(covariance(), look=60, output="beam.npy"),
    "a pipe's output of a file": lambda: on_line(look=60, output="-"),
    "balance of sound": lambda: on_ring(balance_iq=True),
    "balance of BPSK": lambda: on_line(radio(90).real + 0.03 * radio(), balance_iq=True),
    "spacing and radius": lambda: on_line(array__spacing=0.3) | CIRCLE,
    "another carrier": lambda: on_line(sigmf(), array__frequency_hz=2e8, array__spacing=0.7),
    "another carrier, one capture": lambda: on_line(
        sigmf((1e8, 2e8)), read__capture=0, array__frequency_hz=2e8, array__spacing=0.7
    ),
    "spacing without a unit": lambda: on_line(sigmf((1e9,)), array__spacing=0.15),
}
OF_FAULTS = {
    "late": lambda: on_line(changed(radio(), 2, lambda x: np.roll(x, 9))),
    "drifting": lambda: on_line(changed(radio(), 1, lambda x: x * _TURNING)),
    "imbalanced": lambda: on_line(radio(noise=0.003) + 0.06 * radio(noise=0.003).conj()),
    "offset": lambda: on_line(radio() + 0.5),
    "not finite": lambda: on_line(changed(radio(), 1, lambda x: np.r_[x[:-1], np.nan])),
    "dealt channels": lambda: on_ring(sound()[:, [0, 2, 4, 1, 3, 5]]),
    "read across": lambda: on_line(
        raw(radio().T.astype("<c8").tobytes()), read__datatype="cf32_le"
    ),
    "wide band": lambda: on_line(
        read__sample_rate=5e7, array__frequency_hz=1e8, array__spacing=1.5
    ),
    "swapped bytes": lambda: on_line(
        raw(pairs(3000 * radio(), ">i2").tobytes()), read__datatype="ci16_le"
    ),
    "too many sources": lambda: on_line(locate="music", sources=3),
    "crowded": lambda: on_line(crowded()),
    "moving": lambda: on_line(radio(np.linspace(50, 110, 20_000), 20_000)),
    "narrow beam": lambda: on_line(radio(90, array=tb.Array.ula(64)), array__sensors=64, look=91.5),
    "a tone as a voice": lambda: on_ring(steady_tone(), look=0, method="dry_voice"),
    "dead in the calibration": lambda: on_line(
        gains=changed(radio(90), 1, np.zeros_like), gains_azimuth=90
    ),
    "moved slots": lambda: {"input": wav(moved_slots())} | _WITH_SPARES,
    "spares unknown": lambda: (
        _WITH_SPARES
        | {"input": raw(sound().astype("<f4").tobytes())}
        | {"read.datatype": "rf32_le", "read.sample_rate": 16_000}
    ),
}
OF_FILES = {
    "real samples": lambda: on_line(radio().real),
    "analytic twice": lambda: on_line(read__analytic=True),
    "pairs of complex samples": lambda: on_line(read__iq="pairs"),
    "real pairs": lambda: on_line(as_reals(radio(), -1)),
    "square": lambda: on_line(radio(n=4)),
    "some channels of many": lambda: on_line(
        radio(n=200, array=tb.Array.ula(70)), channels=[0, 1, 2, 3]
    ),
    "order of one axis": lambda: on_line(read__order="F"),
    "frames of a matrix": lambda: on_line(read__frame=16),
    "datatype of a WAV": lambda: on_ring(wav(sound()), read__datatype="ri16_le"),
    "layout of a WAV": lambda: on_ring(wav(sound()), read__layout="sensors_first"),
    "channels of a WAV": lambda: on_ring(wav(sound()), read__channels=8),
    "rate of SigMF": lambda: on_line(sigmf(), read__sample_rate=2e6),
    "layout of SigMF": lambda: on_line(sigmf(), read__layout="sensors_first"),
    "checksum": lambda: on_line(sigmf(sha512="0" * 128)),
    "retuned": lambda: on_line(sigmf((1e8, 2e8))),
    "frame of a KrakenSDR": lambda: on_line(raw(kraken_frame(radio())), read__frame=7),
    "unequal files": lambda: on_line(unequal_files, read__datatype="cf32_le"),
}
OF_PIPES = {
    "tracking a pipe": lambda: on_pipe(track=True),
    "analytic pipe": lambda: on_pipe(read__analytic=True),
    "channels on a pipe": lambda: on_pipe(kraken_frame(radio()), read__channels=5),
    "rate on a pipe": lambda: on_pipe(kraken_frame(radio()), read__sample_rate=1e6),
    "datatype of a KrakenSDR": lambda: on_pipe(kraken_frame(radio()), read__datatype="ci16_le"),
    "datatype of a piped WAV": lambda: (
        on_pipe(piped_wav(sound(1)), read__datatype="ri16_le") | SOUND
    ),
}
CASES = OF_KEYS | OF_FAULTS | OF_FILES | OF_PIPES
ONLY_FOR_THE_COMMAND = {*OF_PIPES, "a pipe's output of a file"}
ONLY_FOR_PYTHON = {"output of a covariance"}
