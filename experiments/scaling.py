"""Time and peak memory of whole commands, on Linux. It writes 2 GB to the temporary folder.

Torch is never imported here, because a child's peak memory starts from its parent's.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from experiments.common import markdown

SIMULATIONS = [
    "--help",
    "trials=0",
    "",
    "experiment=bounds",
    "trials=10000",
    "snapshots=10000",
    "trials=100000 only=[jio_sm_sg]",
]
RECORDING_BYTES = 2 * 10**9


def measure(command: str, arguments: list[str], folder: Path) -> list[str]:
    program = Path(sys.executable).with_name(command)
    began = time.perf_counter()
    with subprocess.Popen(
        [program, *arguments], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    seconds, shown = time.perf_counter() - began, " ".join([command, *arguments])
    refused = " (refused)" if status else ""
    return [f"`{shown}`{refused}", f"{seconds:.1f}", f"{usage.ru_maxrss * 1024 / 1e9:.2f}"]


def write_recordings(folder: Path) -> None:
    """Eight channels of complex64 noise. The SigMF data is the same file, with a header to skip."""
    block = np.random.default_rng(0).standard_normal((125_000, 8, 2), np.float32).tobytes()
    header = {"descr": "<c8", "fortran_order": False, "shape": (RECORDING_BYTES // 64, 8)}
    with (folder / "big.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        skip = file.tell()
        for _ in range(RECORDING_BYTES // len(block)):
            file.write(block)
    (folder / "big.sigmf-data").hardlink_to(folder / "big.npy")
    (folder / "big.sigmf-meta").write_text(
        '{"global": {"core:datatype": "cf32_le", "core:num_channels": 8, "core:version": "1.2.0"}, '
        f'"captures": [{{"core:sample_start": 0, "core:header_bytes": {skip}}}]}}'
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = [measure("torchbeam", arguments.split(), folder) for arguments in SIMULATIONS]
        write_recordings(folder)
        for source in ("input=big.npy", "input=big.sigmf-meta beamformer=block_smi"):
            rows.append(
                measure("torchbeam-apply", [*source.split(), "array.sensors=8", "look=60"], folder)
            )
    print(markdown(["command", "seconds", "peak memory (GB)"], rows))


if __name__ == "__main__":
    main()
