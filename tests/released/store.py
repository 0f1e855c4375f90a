"""Stores a sample of each kind of thing that a release can store, for `test_released.py`.

Run it once for a new release, with that release on the path: python tests/released/store.py FOLDER
"""

import dataclasses
import lzma
import os
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import torchbeam as tb

POSITIONS = [[0.0, 0.0], [0.4, 0.0], [0.0, 0.4]]
RATE = 1000


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def radio():
    x = noise(1200, 5, 2) @ [1, 1j]
    return 0.1 * x[:, :4] + x[:, 4:] * tb.Array.ula(4).steering(60.0).numpy()


def sound():
    x = noise(2000, 4)
    return 0.1 * x[:, :3] + np.column_stack([x[:, 3], np.roll(x[:, 3], -1), x[:, 3]])


def beamformers():
    fitted = {"array": tb.Array.ula(4), "rank": 2, "loading": 0.01, "bound": tb.RateBound(0.3)}
    found = [tb.SmSg(tb.FixedBound(1.0)), tb.SmSg(tb.ParameterDependentBound(noise_power=0.1))]
    for kind in (getattr(tb, name) for name in tb.__all__):
        if dataclasses.is_dataclass(kind) and issubclass(kind, tb.Beamformer):
            names = {field.name for field in dataclasses.fields(kind)}
            found.append(kind(**{key: value for key, value in fitted.items() if key in names}))
    return found


def narrowband_streams():
    x, a = radio()[:60], tb.Array.ula(4).steering(60.0)
    for former in beamformers():
        first = tb.beamform(former, x[:40], a)
        rest = tb.beamform(former, x[40:], a, state=first.state).output
        yield {"beamformer": former, "first": first, "rest": rest}


def wideband_streams():
    near = {"distance_m": np.float32(2.1), "band_hz": (np.float64(50), 400), "speed": 340}
    baseband = radio()[:700, :3].astype(np.complex64)
    for x, keys in (
        (sound()[:700], {"causal": True}),
        (sound()[:700].astype(np.float32), {"causal": True, **near}),
        (sound()[:700], {"beamformer": tb.Smi(0.1)}),
        (baseband, {"causal": True, "centre_hz": 2000}),
    ):
        first = tb.beamform_wideband(x[:400], RATE, POSITIONS, 10, more=True, **keys)
        rest = tb.beamform_wideband(x[400:], RATE, POSITIONS, 10, state=first.state, **keys)
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in keys.items()}
        yield {"keys": plain, "first": first, "x": x[400:], "rest": rest.output}


def recording_results():
    capture = tb.load(radio(), tb.Array.ula(4))
    heard = tb.listen(tb.load(sound(), positions_m=POSITIONS, sample_rate=RATE), 0)
    return [tb.locate(capture), tb.track(capture), tb.listen(capture, 60), heard]


def applied(folder):
    """The command's folder, without its pictures."""
    from torchbeam.cli.apply import main

    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        np.save("x.npy", radio())
        sys.argv[1:] = "input=x.npy", "array.sensors=4", "look=60", "hydra.run.dir=out"
        main()
        folder.mkdir()
        for name in ("summary.json", "config.yaml", "weights.npy"):
            (folder / name).write_bytes(Path("out", name).read_bytes())


def store(folder):
    scenario = tb.Scenario(sensors=4, doas=[20.0, tb.Interferer(130.0, start=3)])
    things = {
        "array": tb.Array.circular(5, 0.4),
        "constraints": tb.Constraints(np.eye(4)[:, :2], [1, 0]),
        "scenario": scenario,
        "narrowband": list(narrowband_streams()),
    }
    if hasattr(tb, "draw"):
        things["data"] = tb.draw(scenario, 2, 5)
        things["wideband"] = list(wideband_streams())
    if hasattr(tb, "listen"):
        things["results"] = recording_results()
    with lzma.open(folder / "things.pickle.xz", "xb") as file:
        pickle.dump(things, file)
    applied(folder / "applied")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(Path(sys.argv[1]).absolute())
