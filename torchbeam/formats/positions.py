"""Sensor positions from a CSV file, however a spreadsheet saved it, or from an array file."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from torchbeam import checks
from torchbeam.formats.opening import open_file, require_file
from torchbeam.formats.options import ReadOptions
from torchbeam.text import decode_text

_MOST_BYTES = 1 << 20
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_AXIS_NAMES = (
    {"x", "e", "east", "easting"},
    {"y", "n", "north", "northing"},
    {"z", "u", "up", "height"},
)
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
_Row = tuple[int, list[str]]


def _number(cell: str) -> float | None:
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = (
            line.split()
            if delimiter == " "
            else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:
        cells = [line]
    cells = [cell.strip().strip("'\u200b").replace("\u2212", "-") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str) -> list[_Row]:
    """The cells of each line with content, split by the delimiter that finds the most positions."""
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        if _is_header(line):
            lines[number] = line.lstrip("#% ")  # NumPy writes its header as a comment.
        elif not _COMMENT.match(line):
            lines[number] = line

    def numeric_rows(delimiter: str) -> int:
        return sum(_numbers_in(_split(line, delimiter)) >= 2 for line in lines.values())

    # On a tie the first wins, since a comma may be a decimal mark: "0,5 1,5" is two numbers.
    order = ";\t|, " if re.search(r"\d,\s+[-+.\d]", text) else ";\t| ,"
    delimiter = max(order, key=numeric_rows)
    rows = [(number, cells) for number, line in lines.items() if (cells := _split(line, delimiter))]
    # A sheet may start some columns in.
    indents = (
        next(k for k, cell in enumerate(cells) if cell)
        for _, cells in rows
        if _numbers_in(cells) >= 2
    )
    indent = min(indents, default=0)
    return [(number, cells[indent:]) for number, cells in rows if cells[indent:]]


def _words(text: str) -> set[str]:
    return set(re.findall(r"[a-z]+", text.lower()))


def _is_header(line: str) -> bool:
    words = _words(line)
    return bool(words & _AXIS_NAMES[0] and words & _AXIS_NAMES[1]) and not re.search(r"\d", line)


def _named_columns(cells: list[str]) -> list[int] | None:
    """Where x, y and perhaps z are, if `cells` is a header."""
    columns, words = [], [_words(cell) for cell in cells]
    for names in _AXIS_NAMES:
        # A lone n or e gives way to a clearer name: n also numbers the sensors.
        found = [k for k, w in enumerate(words) if w & (names - {"n", "e", "u"})]
        found = found or [k for k, w in enumerate(words) if w & names]
        if len(found) != 1:
            break
        columns += found
    return columns if len(set(columns)) == len(columns) >= 2 else None


def _numbers_in(cells: list[str]) -> int:
    return sum(_number(cell) is not None for cell in cells)


def _is_data(cells: list[str], last: list[str]) -> bool:
    """True of a mistyped row too, which must be refused and not skipped as a title."""
    found = _numbers_in(cells)
    return found >= 2 or (len(cells) == len(last) > 1 and 0 < found == _numbers_in(last) - 1)


def parse_positions(text: str) -> list[list[float]]:
    rows, columns, header_width = _rows(text), None, 0
    while rows and not _is_data(rows[0][1], rows[-1][1]):
        _, cells = rows.pop(0)
        if found := _named_columns(cells):
            columns, header_width = found, len(cells)
    if not rows:
        raise ValueError(
            "it holds no positions; give one row of x, y and perhaps z for each sensor"
        )
    width = max(len(cells) for _, cells in rows)
    if columns is None:
        has_names = all(_number(cells[0]) is None for _, cells in rows)
        columns = list(range(has_names, width))
    if len(columns) not in (2, 3) or 0 < header_width < width:
        raise ValueError(
            f"it has {width} columns, and no header of as many says which are x, y and z; add one, "
            "or keep just those columns (decimal commas need semicolons between the columns)"
        )
    positions = []
    for number, cells in rows:
        if _TOTAL.fullmatch(cells[0]):
            raise ValueError(f"line {number} ({cells[0]}) is not a sensor; delete it")
        values = [_number(cells[k]) if k < len(cells) else None for k in columns]
        if None in values:
            raise ValueError(
                f"line {number} ({', '.join(cells)[:80]}) lacks a plain number for each of "
                f"{', '.join('xyz'[: len(columns)])}; correct or delete it"
            )
        positions.append([value for value in (*values, 0.0)[:3] if value is not None])
    return positions


def _from_arrays(path: Path) -> list[list[float]]:
    _, arrays = open_file(path, ReadOptions(), None)
    fitting = [
        a for a in arrays if len(a.shape) == 2 and a.shape[1] in (2, 3) and a.dtype.kind in "iuf"
    ]
    if len(fitting) != 1:
        raise ValueError(
            "it must hold one real array [sensors, 2 or 3], but holds "
            f"{', '.join(map(str, arrays))}; save the positions alone"
        )
    return np.asarray(fitting[0].read((slice(None), slice(None))), dtype=float).tolist()


def read_positions(path: Path) -> list[list[float]]:
    with checks.within(f"{path}: "):
        if path.suffix.lower() in (".npy", ".npz", ".mat"):
            return _from_arrays(path)
        require_file(path)
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is past the limit of 1 MB for positions; check the path")
        return parse_positions(decode_text(path.read_bytes()))
