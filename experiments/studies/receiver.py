"""Close sources against the Cramér-Rao bound, and the pace of a pipe."""

import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np

import torchbeam as tb
from experiments.common import markdown

_ARRAY, _AZIMUTHS, _SNAPSHOTS, _TRIALS = tb.Array.ula(10), np.array([88.0, 92.0]), 500, 30
_RNG = np.random.default_rng(0)


def _noise(*shape: int) -> np.ndarray:
    return (_RNG.standard_normal(shape) + 1j * _RNG.standard_normal(shape)) / 2**0.5


def _bound_deg(power: float) -> float:
    """The stochastic one (Stoica and Nehorai, 1990)."""
    a, later = (_ARRAY.steering(_AZIMUTHS + step).numpy().T for step in (0, 1e-5))
    slope, identity = (later - a) / 1e-5, np.eye(len(a))
    across = slope.conj().T @ (identity - a @ np.linalg.pinv(a)) @ slope
    heard = power**2 * a.conj().T @ np.linalg.solve(power * a @ a.conj().T + identity, a)
    return float(np.linalg.inv(2 * _SNAPSHOTS * (across * heard.T).real).diagonal().mean() ** 0.5)


def close_sources() -> str:
    rows = []
    for snr_db in (0, 10, 20):
        power, errors = _ARRAY.sensors * 10 ** (snr_db / 10), {"music": [0.0][:0], "esprit": []}
        for _ in range(_TRIALS):
            x = power**0.5 * _noise(_SNAPSHOTS, 2) @ _ARRAY.steering(_AZIMUTHS).numpy()
            capture = tb.load(x + _noise(*x.shape), _ARRAY)
            for method, own in errors.items():
                if len(found := tb.locate(capture, method=method).azimuth_deg) == 2:
                    own.append(np.mean((np.sort(found) - _AZIMUTHS) ** 2))
        cells = (f"{np.mean(e) ** 0.5:.3f}° in {len(e)} of {_TRIALS}" for e in errors.values())
        rows.append([f"{snr_db} dB", *cells, f"{_bound_deg(power):.3f}°"])
    return markdown(["SNR at a sensor", "MUSIC", "ESPRIT", "Cramér-Rao bound"], rows)


def _pace(beamformer: str, blocks: int = 200, length: int = 50_000) -> float:
    """Million snapshots a second, from the first output to the last."""
    content = _noise(length, 5).astype("<c8").tobytes()
    words = ["input=-", "output=-", "read.datatype=cf32_le", "array.sensors=5", "look=60"]
    words = [str(Path(sys.executable).with_name("torchbeam-apply")), *words, beamformer]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            words, stdin=-1, stdout=-1, stderr=subprocess.DEVNULL, cwd=folder
        ) as child,
    ):
        assert child.stdin and child.stdout

        def send() -> None:
            assert child.stdin
            child.stdin.writelines([content] * blocks)
            child.stdin.close()

        threading.Thread(target=send).start()
        child.stdout.read(8 * length * 10)
        began = time.perf_counter()
        done = len(child.stdout.read(8 * length * (blocks - 10))) / 8
        return done / (time.perf_counter() - began) / 1e6


def live(device: str = "cpu", rounds: int = 1) -> str:
    names = ("block_robust_capon", "sm_rls")
    rows = [[f"`{name}`", f"{_pace(f'beamformer={name}'):.1f}"] for name in names]
    return markdown(["5 channels through pipes", "million snapshots a second"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(close_sources())
