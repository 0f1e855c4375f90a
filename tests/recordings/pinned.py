"""Recordings whose results are held in pinned.json, so that no rewrite changes one unnoticed.

The numbers are our own earlier results, and no proof that those are right. After a change that is
meant, store them anew, and read the difference:

    PYTHONPATH=.:tests python tests/recordings/pinned.py FOLDER_OF_PUBLIC_DATA
"""

import json
import sys
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
from helpers import gaussian

import torchbeam as tb
from experiments.scenes import sound_scenes

STORED = Path(__file__).with_suffix(".json")
_SUMMARY_KEYS = ("peaks_deg", "peaks_db", "peaks_elevation_deg", "peaks_offset_hz", "update_rate")
_EXACT_KEYS = ("dropped_channels", "delays", "clipped_channels", "peaks_alias_of", "look_source")
RADIO_ARRAYS = (
    tb.Array.ula(4),
    tb.Array.ula(8),
    tb.Array.circular(5, 0.4),
    tb.Array.ula(6, 0.8),
    tb.Array.rectangular(3, 3),
)


def _late(x, rng):
    x[:, -1] = np.roll(x[:, -1], rng.integers(2, 30))


def _scaled(factor):
    def scale(x, rng):
        x[:, 1] *= factor

    return scale


def _deaf(x, rng):
    x[:, 1] = rng.permutation(x[:, 1])


def _repeated(x, rng):
    x[:, 1] = x[:, 0]


def _drifting(x, rng):
    x[:, 1] *= np.exp(2j * np.pi * 3 * np.linspace(0, 1, len(x)))


def _offset(x, rng):
    x += 0.5 * gaussian(rng, x.shape[1])


def _imbalanced(x, rng):
    x += 0.06 * x.conj()


def _clipped(x, rng):
    x[:, 0] = x[:, 0].real.clip(-x.std(), x.std()) + 1j * x[:, 0].imag


_COMMON_FAULTS = (None, None, _late, _scaled(0), _scaled(0.2), _deaf, _repeated)
RADIO_FAULTS = (*_COMMON_FAULTS, _drifting, _offset, _imbalanced, _clipped)
SOUND_FAULTS = (*_COMMON_FAULTS, _scaled(-1))


def radio_scene(seed):
    rng = np.random.default_rng(seed)
    array, n = RADIO_ARRAYS[seed % len(RADIO_ARRAYS)], int(rng.integers(5000, 12_000))
    x = 0.03 * gaussian(rng, n, array.sensors)
    for k, azimuth in enumerate(rng.permutation([35, 70, 105, 140])[: rng.integers(1, 3)]):
        path = azimuth + rng.uniform(-5, 5) + np.linspace(0, 25, n) * (k == 0 and seed % 4 == 3)
        signal = rng.uniform(0.3, 1) * gaussian(rng, n)
        if seed % 3 == 1:
            signal = np.convolve(
                signal, np.hanning(16) * np.exp(1j * (k + 1) * np.arange(16)), "same"
            )
        x += signal[:, None] * array.steering(path).numpy()
    if fault := RADIO_FAULTS[seed % len(RADIO_FAULTS)]:
        fault(x, rng)
    return tb.load(x.astype(np.complex64 if seed % 2 else complex), array)


def sound_scene(seed):
    scene = sound_scenes.scene(seed, [], 1 + seed % 2)
    x = scene.x[:, :8].copy()
    if fault := SOUND_FAULTS[seed % len(SOUND_FAULTS)]:
        fault(x, np.random.default_rng(seed))
    return tb.load(x, positions_m=scene.positions[:8], sample_rate=sound_scenes.RATE)


SCENES = {f"radio {seed}": partial(radio_scene, seed) for seed in range(22)}
SCENES |= {f"sound {seed}": partial(sound_scene, seed) for seed in range(16)}

_RING = {"positions": "cases/sound/ring4.csv"}
_SQUARE = {"positions_m": 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])}
_KRAKEN = {"geometry": "circular", "sensors": 5, "radius": 0.25, "frequency_hz": 433.9e6}
_ON_THE_RING = ("two", "tone_late", "talk_hum", "clap_fan", "common", "lag", "moving", "header0")
_FILES = {
    **{f"cases/sound/{name}.wav": _RING for name in _ON_THE_RING},
    **{
        f"audio/respeaker/{n}_{cm}cm_a.wav": _SQUARE
        for n in ("one", "two", "three")
        for cm in (50, 150)
    },
    **{f"cases/kraken/{n}.iqf": _KRAKEN for n in ("stream", "cut", "overdrive", "half_unsynced")},
    **{
        f"cases/radio/{n}.npy": {"sensors": 4}
        for n in ("slip", "lo_offset", "imbalance", "crowded", "moving")
    },
    "cases/sound/short_line.wav": {"sensors": 40, "spacing": 2.5, "speed": 1500},
    "cases/sound/pair_inverted.wav": {"positions": "cases/sound/pair.csv"},
    "cases/sound/slots2.wav": {"preset": "respeaker_pi_6"},
    "cases/reported/square.wav": {"positions": "cases/reported/square_x10.csv"},
    "cases/reported/wall.wav": {"positions": "cases/reported/wall.csv"},
    "cases/files/with_rate.h5": _RING,
    "cases/files/ff_pipe.flac": _RING,
    "cases/files/tilted.sigmf-meta": {},
    "cases/files/xg.npy": {"sensors": 4, "gains": "cases/files/g_units.csv"},
    "cubes/ubilocate_csi.mat": {
        "sensors": 4,
        "sensor_axis": 2,
        "index": {3: 0},
        "bad_samples": "skip",
    },
}
PUBLIC = {name: partial(tb.load, name, **keys) for name, keys in _FILES.items()}


def _calls(capture, look):
    listen = partial(tb.listen, capture, look)
    yield "track", partial(tb.track, capture)
    yield "listen", listen
    yield "follow", partial(listen, follow=True)
    if "wideband" in repr(capture):
        for method in ("causal", "per_bin", "voice", "dry_voice"):
            yield method, partial(listen, method=method)
        return
    yield "music", partial(tb.locate, capture, method="music")
    yield "esprit", partial(tb.locate, capture, method="esprit", smoothing=2)
    yield "by_frequency", partial(tb.locate, capture, by_frequency=True)
    yield "sm_rls", partial(listen, beamformer=tb.SmRls())
    yield "cold", partial(listen, beamformer=tb.Smi(0.01, refresh=500), lead_in=0)
    yield "tuned", lambda: tb.listen(capture.tune(0.1, 0.2), look)


def results_of(load):
    """By the name of the call: its result, or its refusal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        capture = load()
        found = {"locate": _attempt(partial(tb.locate, capture))}
        peaks = getattr(found["locate"], "azimuth_deg", ())
        look = round(float(peaks[0])) if len(peaks) else 60
        return found | {name: _attempt(call) for name, call in _calls(capture, look)}


def _attempt(call):
    try:
        return call()
    except ValueError as refusal:
        return refusal


def digest(result):
    """What must stay the same, and numbers that must stay close."""
    if isinstance(result, ValueError):
        return ["refused", []]
    summary = result.summary
    exact = json.dumps([len(result.warnings), *(summary[key] for key in _EXACT_KEYS)])
    numbers = [value for key in _SUMMARY_KEYS for value in np.ravel(summary.get(key) or [])]
    if getattr(result, "output", None) is not None:
        size = np.linalg.norm(result.output)
        probes = np.random.default_rng(0).standard_normal((2, len(result.output)))
        numbers = [*numbers[-1:], 20 * np.log10(size), *(probes @ result.output / size).real]
    return [exact, [round(float(number), 3) for number in numbers]]


def digests_of(load):
    return {name: digest(result) for name, result in results_of(load).items()}


if __name__ == "__main__":
    with chdir(sys.argv[1]):
        found = {name: digests_of(load) for name, load in (SCENES | PUBLIC).items()}
    lines = (f"{json.dumps(name)}: {json.dumps(calls)}" for name, calls in found.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
