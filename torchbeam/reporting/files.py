"""Writing results so that nothing earlier is lost and nothing is left half written."""

import csv
import errno
import io
import json
import math
import os
import platform
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from torchbeam import __version__

RESULT_FORMAT = 1
SUMMARY = "summary.json"
# What a run leaves, as far as a folder that holds one of them is refused before any work.
RUN_RESULTS = (
    *(SUMMARY, "curves.csv", "config.yaml", "tensorboard", "beampattern.npz", "run.npz"),
    *(f"{stem}.{kind}" for stem in ("sinr", "beampattern") for kind in ("png", "pdf")),
)
LAUNCH = "TORCHBEAM_LAUNCH"
_LOCK_SECONDS = 10


def partial_prefix() -> str:
    """Workers inherit their launch's name, so that it can clear up after those that it stops."""
    return f".partial-{os.environ.get(LAUNCH, '')}"


def unfinished_in(folder: Path) -> list[Path]:
    """The hidden folders of jobs that are at work here, or were killed."""
    return sorted(folder.glob(".partial-*"))


def unwritable(folder: Path | str, error: OSError, key: str) -> ValueError:
    return ValueError(
        f"cannot write to the output folder {folder}: {error.strerror or error}. "
        f"Set {key} to a folder that can be written, and has room"
    )


def _refuse_taken(folder: Path, names: Iterable[str], key: str) -> None:
    for name in names:
        if (folder / name).exists():
            raise ValueError(f"{folder} already holds {name}; set {key} to a new folder")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Launches that share a folder take turns to look into it and to move their files in."""
    lock, patience = folder / ".lock", time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < patience:  # After that, its owner must have died.
        with suppress(FileExistsError):
            lock.mkdir()
            break
        time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def _move_in(stage: Path, folder: Path, key: str) -> None:
    names, moved = (
        sorted((path.name for path in stage.iterdir()), key=lambda name: name == SUMMARY),
        [],
    )
    _refuse_taken(folder, names, key)
    try:
        for name in names:
            moved.append(name)
            (stage / name).rename(folder / name)
    except BaseException:
        for name in moved:
            with suppress(OSError):
                (folder / name).rename(stage / name)
        raise


def _is_about(error: OSError, folder: Path) -> bool:
    """A failed write names no file, and NumPy's has no number either."""
    if error.filename:
        return Path(os.fsdecode(error.filename)).is_relative_to(folder)
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "written" in str(error)


@contextmanager
def staged(folder: Path, key: str, expected: Sequence[str] = ()) -> Iterator[Path]:
    """A hidden folder to write in. On success its files move into `folder`, the summary last.

    `expected` names are checked at once, so that a clash is found before any work.
    """
    stage = folder / f"{partial_prefix()}{secrets.token_hex(4)}"
    try:
        try:
            stage.mkdir(parents=True)
        except OSError as error:
            raise unwritable(folder, error, key) from None
        with _locked(folder):
            _refuse_taken(folder, expected, key)
        yield stage
        with _locked(folder):
            _move_in(stage, folder, key)
    except OSError as error:
        raise unwritable(folder, error, key) if _is_about(error, folder) else error from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def plain(value: Any) -> float | None:
    """A number for JSON or CSV; None where there is none."""
    return float(value) if math.isfinite(value) else None


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_array(path: Path, values: Any) -> None:
    """As .npy. Into a file of its own, NumPy would not notice a failure of the last bytes."""
    import numpy as np

    content = io.BytesIO()
    np.save(content, values)
    path.write_bytes(content.getvalue())


def csv_text(value: Any) -> Any:
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([csv_text(value) for value in row] for row in (header, *rows))


def slug(text: str) -> str:
    """`text` as part of a file name on any system."""
    return re.sub(r"[^A-Za-z0-9_.=+-]+", "_", text)[:80].strip("._")


def distinct_names(labels: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A file name for each label that is its own on Windows and macOS too."""
    used, names = {*taken, "con", "prn", "aux", "nul"}, {}
    for label in labels:
        name = slug(label) or "_"
        while name.casefold() in used or re.fullmatch(r"(?i)(com|lpt)\d", name):
            name += "_"
        used.add(name.casefold())
        names[label] = name
    return names


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("torch", "numpy", "hydra-core")}
    return {"torchbeam": __version__, "python": platform.python_version(), **libraries}


def versions() -> dict[str, str]:
    return dict(_versions())


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested config with dotted keys; lists become text."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            simple = isinstance(value, str | int | float)
            flat[f"{prefix}{key}"] = value if simple else json.dumps(value, ensure_ascii=False)
    return flat
