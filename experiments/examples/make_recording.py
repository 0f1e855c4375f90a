"""Make the walk-through's recording: a BPSK signal, and a jammer 30 dB above it."""

import argparse
from pathlib import Path

import numpy as np

import torchbeam as tb


def jammed_bpsk(
    array: tb.Array,
    snapshots: int = 20_000,
    signal_deg: float = 61.0,
    jammer_deg: float = 110.0,
    snr_db: float = 10.0,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The samples [snapshots, m] and the symbols that were sent. The SNR is per sensor."""
    rng = np.random.default_rng(seed)
    symbols = rng.choice([-1.0, 1.0], snapshots)
    gaussian = rng.standard_normal((snapshots, array.sensors + 1, 2)) @ [1, 1j] / np.sqrt(2)
    wanted, jammer = array.steering([signal_deg, jammer_deg]).numpy() * np.sqrt(array.sensors)
    x = np.outer(symbols, wanted) + 10 ** (30 / 20) * np.outer(gaussian[:, 0], jammer)
    return x + 10 ** (-snr_db / 20) * gaussian[:, 1:], symbols


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("outputs/example"))
    folder = parser.parse_args().folder
    x, symbols = jammed_bpsk(tb.Array.ula(6))
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in (("capture.npy", x.astype(np.complex64)), ("symbols.npy", symbols)):
        if (folder / name).exists():
            parser.exit(1, f"error: {folder / name} exists; name another folder\n")
        np.save(folder / name, values)
    print(f"Wrote capture.npy and symbols.npy to {folder}")


if __name__ == "__main__":
    main()
