"""Make a radio recording: a BPSK signal, and a jammer 30 dB above it."""

import numpy as np

import torchbeam as tb
from experiments.examples.samples import folder_argument, npy, write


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
    folder = folder_argument(__doc__, "outputs/example")
    x, symbols = jammed_bpsk(tb.Array.ula(6))
    write(folder, {"capture.npy": npy(x.astype(np.complex64)), "symbols.npy": npy(symbols)})


if __name__ == "__main__":
    main()
