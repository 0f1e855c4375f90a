"""A file that lists a gain for each sensor."""

import math
import re
from functools import reduce
from pathlib import Path

import numpy as np

from torchbeam.formats import cells, text_files
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.opening import format_of, held, open_file
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.table import iq_fields
from torchbeam.settings.text import decode_text

ENDINGS = (".npy", ".npz", ".mat", ".h5", *text_files.ENDINGS)
_CHANNEL = {"channel", "ch", "chan", "sensor", "element", "mic", "antenna", "index", "n", "number"}
_PHASE = {"phase", "angle", "arg", "deg", "degrees", "rad", "radians"}
_NAMING = "name its columns real and imag, or gain (dB) and phase (deg)"


def _in_order(numbers: np.ndarray, gains: np.ndarray) -> np.ndarray:
    if len(set(numbers)) < len(numbers):
        raise ValueError("it lists a channel twice; correct it")
    return gains[numbers.argsort()]


def _from_text(path: HeldFile, sensors: int) -> np.ndarray | None:
    text = decode_text(path.read_bytes())
    names, units, table = text_files.parse(text)
    if not names and sensors in table.shape and table.size == sensors:
        return table.ravel()
    is_row = table.shape == (1, sensors)
    if is_row and not {"db"} & set(cells.words(" ".join([*names, *units]).replace("dB", " db "))):
        return table[0]
    if is_row:
        return 10 ** (table[0].real / 20)
    if len(table) != sensors or table.shape[1] > 4:
        return None
    if not names:
        numbered = table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all()
        if table.shape[1] == 2 and numbered:
            return table[:, 1]
        raise ValueError(
            f"it has {table.shape[1]} columns, and does not say what they are; {_NAMING}"
        )
    columns: dict[str, np.ndarray] = {}
    for name, unit, column in zip(names, units, table.T, strict=True):
        words, role = (
            set(cells.words(f"{name} {unit}".replace("dB", " db ").replace("°", " deg "))),
            cells.iq_role(name),
        )
        if role:
            kind = ("real", "imag")[role[0]]
        elif words & _PHASE:
            if not words & {"deg", "degrees", "rad", "radians"}:
                raise ValueError(
                    f"its column {name} states no unit; name it phase (deg) or phase (rad)"
                )
            kind, column = (
                "phase",
                column.real if words & {"rad", "radians"} else np.radians(column.real),
            )
        elif "db" in words:
            kind, column = "size", 10 ** (column.real / 20)
        else:
            kind = "channel" if words & _CHANNEL and "gain" not in words or not words else "size"
        if kind in columns:
            raise ValueError(
                f"its columns ({', '.join(names)[:120]}) are not one list of gains; {_NAMING}"
            )
        columns[kind] = column
    numbers = columns.pop("channel", np.arange(sensors)).real
    if columns.keys() == {"real", "imag"}:
        return _in_order(numbers, columns["real"] + 1j * columns["imag"])
    if not columns or columns.keys() - {"size", "phase"}:
        raise ValueError(
            f"its columns ({', '.join(names)[:120]}) are not one list of gains; {_NAMING}"
        )
    # The parser passes over a column that does not start with a number, taking it for labels.
    header = next((line for line in text.splitlines() if all(name in line for name in names)), "")
    beside = reduce(lambda line, name: line.replace(name, " ", 1), names, header)
    if "size" not in columns and re.search(r"gain|mag|amp|db", beside, re.IGNORECASE):
        raise ValueError("its column of gains does not start with a number; correct its first row")
    if columns.keys() == {"size", "phase"} and (columns["size"].real < 0).any():
        raise ValueError(f"it has negative gains beside phases, so they may be in dB; {_NAMING}")
    return _in_order(numbers, columns.get("size", 1) * np.exp(1j * columns.get("phase", 0)))


def _from_arrays(path: HeldFile, sensors: int) -> np.ndarray | None:
    arrays = open_file(path, ReadOptions(), None)[1]
    vectors = [a for a in arrays if sensors in a.shape and math.prod(a.shape) == sensors]
    if len(vectors) != 1 or not (vectors[0].dtype.kind in "iufc" or iq_fields(vectors[0].dtype)):
        return None
    values = vectors[0].whole().reshape(-1)
    if fields := iq_fields(values.dtype):
        return values[fields[0]] + 1j * values[fields[1]]
    return (
        10 ** (values / 20) if "db" in cells.words(vectors[0].name.replace("dB", " db")) else values
    )


@np.errstate(over="ignore", invalid="ignore")
def listed_gains(file: Path | HeldFile, sensors: int) -> np.ndarray | None:
    """None if the file holds no such list."""
    path = held(file)
    is_text = format_of(path, ReadOptions()) == "text"
    gains = (_from_text if is_text else _from_arrays)(path, sensors)
    if gains is not None and not (np.isfinite(gains).all() and gains.all()):
        raise ValueError(
            "its gains must be finite, and none 0; leave a channel out with drop=[...]"
        )
    return None if gains is None else gains.astype(complex)
