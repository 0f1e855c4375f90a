"""Time and peak memory of whole commands, on Linux. It writes 3 GB to the temporary folder.

Torch is never imported here, because a child's peak memory starts from its parent's.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from experiments.common import markdown

SIMULATIONS = ["--help", "trials=0", "trials=10000", "snapshots=10000"]
ALSO_WHEN_BUSY = ["", "-m sweep=alpha", "experiment=all trials=50"]
RECORDING_BYTES = 2 * 10**9


def measure(command: str, arguments: list[str], folder: Path, note: str = "") -> list[str]:
    program = Path(sys.executable).with_name(command)
    began = time.perf_counter()
    with subprocess.Popen(
        [program, *arguments], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    seconds, shown = time.perf_counter() - began, " ".join([command, *arguments])
    return [
        f"`{shown}`{' (refused)' * bool(status)}{note}",
        f"{seconds:.1f}",
        f"{usage.ru_maxrss * 1024 / 1e9:.2f}",
    ]


def when_busy(command: str, arguments: list[str], folder: Path) -> str:
    """Its seconds beside a process that keeps one core busy."""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            return measure(command, arguments, folder)[1]
        finally:
            busy.kill()


def write_recordings(folder: Path) -> None:
    """Five channels of complex64 noise, and eight of sound for 6 minutes and for an hour."""
    rng = np.random.default_rng(0)
    block = rng.standard_normal((200_000, 5, 2), np.float32).tobytes()
    with (folder / "big.bin").open("wb") as file:
        for _ in range(RECORDING_BYTES // len(block)):
            file.write(block)
    bursts = 0.05 * rng.standard_normal((96_000, 8)) * np.sin(np.arange(96_000) / 1000)[:, None]
    for minutes in (6, 60):
        with soundfile.SoundFile(folder / f"{minutes}min.wav", "w", 16_000, 8) as sound:
            for _ in range(10 * minutes):
                sound.write(bursts)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "other kernels")
        busy = when_busy("torchbeam", [], folder)
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        rows = [[*measure("torchbeam", [], folder, ", compiling its kernels"), busy]]
        measure("torchbeam", ["experiment=all", "trials=1", "snapshots=9"], folder)  # It compiles.
        for arguments in map(str.split, ALSO_WHEN_BUSY):
            run = ("torchbeam", arguments, folder)
            rows.append([*measure(*run), when_busy(*run)])
        rows += [measure("torchbeam", arguments.split(), folder) for arguments in SIMULATIONS]
        write_recordings(folder)
        raw = ["input=big.bin", "read.datatype=cf32_le", "array.sensors=5", "look=60"]
        run = ("torchbeam-apply", raw, folder)
        rows.append([*measure(*run), when_busy(*run)])
        for choice in ("beamformer=rls", "beamformer=sm_rls"):
            rows.append(measure("torchbeam-apply", [*raw, choice], folder))
        ring = ["array.geometry=circular", "array.sensors=8", "array.radius=0.1", "look=60"]
        rows += [measure("torchbeam-apply", [f"input={n}min.wav", *ring], folder) for n in (6, 60)]
    header = ["command", "seconds", "peak memory (GB)", "seconds beside a busy process"]
    print(markdown(header, [row + [""] * (len(header) - len(row)) for row in rows]))


if __name__ == "__main__":
    main()
