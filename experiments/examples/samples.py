"""Writes the made-up recordings of the manual."""

import argparse
import io
from pathlib import Path

import numpy as np


def npy(values: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.save(content, values)
    return content.getvalue()


def wav(samples: np.ndarray, rate: int) -> bytes:
    import soundfile

    content = io.BytesIO()
    soundfile.write(content, samples, rate, format="WAV")
    return content.getvalue()


def positions_csv(positions_m: np.ndarray) -> bytes:
    content = io.BytesIO()
    np.savetxt(content, positions_m, "%.4f", ",", header="x (m),y (m),z (m)", comments="")
    return content.getvalue()


def folder_argument(description: str | None, default: str) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(default))
    return parser.parse_args().folder


def write(folder: Path, contents: dict[str, bytes]) -> None:
    """Several pages ask for the same files, so finding them there already is no error."""
    for name, content in contents.items():
        if (folder / name).exists() and (folder / name).read_bytes() != content:
            raise SystemExit(f"error: another {folder / name} exists; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        if not (folder / name).exists():
            (folder / name).write_bytes(content)
    print(f"{folder} holds {', '.join(contents)}")
