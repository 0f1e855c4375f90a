"""Samples as text: cells such as 1+2i, or columns of I and Q."""

import re
from array import array

import numpy as np

from torchbeam.formats import cells, stored
from torchbeam.formats.held_files import HeldFile
from torchbeam.formats.options import ReadOptions
from torchbeam.formats.stored import Stored
from torchbeam.settings import notices
from torchbeam.settings.text import decode_text, natural_order

ENDINGS = (".csv", ".tsv", ".txt")
_BYTES_PER_BYTE = 12  # the file, its text, its lines and the numbers, at worst
_SAMPLED_LINES = 40
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+\u2212-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?\*?[ijIJ])")
_UNIT = re.compile(
    r"(?i)|-|1|[a-zµμ°%]{1,3}(/[a-z]{1,2})?|a\.u\.|volts?|counts?|seconds?|degrees|radians|dbfs|linear|samples?"
)
_COUNTERS = {
    "t",
    "n",
    "time",
    "timestamp",
    "seconds",
    "index",
    "idx",
    "sample",
    "snapshot",
    "unnamed",
}


def looks_like_text(path: HeldFile) -> bool:
    with path.open() as file:
        text = decode_text(file.read(4096))
    plain = sum(letter in "0123456789+-.,;eEij() \t\n" for letter in text)
    return (
        "\n" in text
        and plain > 0.8 * len(text)
        and text.replace("\t", "").replace("\n", "").isprintable()
    )


def _value(cell: str) -> complex | None:
    # Around a real number, brackets may be an accountant's minus.
    text = cell.strip("()") if cell.endswith(("j)", "i)")) else cell.replace("(", "_")
    text = text.replace(",", ".").replace("+-", "-")
    if "_" in text or text.lower().strip("+-") in ("j", "i") or not text.isascii():
        return None
    try:
        return complex(re.sub(r"\*?[iI]$", "j", text))
    except ValueError:
        return None


def _score(row: list[str]) -> int:
    """Rows of two numbers or more count most, but a file may hold one channel."""
    found = sum(_value(cell) is not None for cell in row)
    return 2 if found >= 2 else int(found == len(row) == 1)


def _is_units(row: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip("()[] ")) for cell in row)


def parse(text: str) -> tuple[list[str], list[str], np.ndarray]:
    """The columns' names and units, if they have any, and [rows, columns] as complex numbers."""
    lines = _SPACED_SIGN.sub(r"\1", text).split("\n")
    content = [line for line in lines if line.strip() and not cells.COMMENT.match(line)]
    delimiter = cells.pick_delimiter(content[-_SAMPLED_LINES:], _score)
    header, units, width, values = list[str](), list[str](), 0, array("d")
    columns: list[int] = []
    for number, line in enumerate(lines, 1):
        is_comment = cells.COMMENT.match(line)
        row = cells.split(line.lstrip("#% ") if is_comment else line, delimiter)
        if not row or (is_comment and width):
            continue
        parsed = [_value(cell) for cell in row]
        if not width:
            numeric = [k for k, value in enumerate(parsed) if value is not None]
            if is_comment or 2 * len(numeric) < sum(map(bool, row)) + (
                len(row) < 3 and not (header and numeric)
            ):
                is_units = len(header) > 1 and len(header) >= len(row) and _is_units(row)
                header, units = (header, row) if is_units else (row, [])
                continue
            # Labels, times of day and empty cells may stand anywhere. A mistyped number may not.
            width, names = len(row), header if len(header) == len(row) else [""] * len(row)
            columns = [
                k
                for k in range(width)
                if k in numeric or _is_mistyped(row[k], names[k], k > numeric[0])
            ]
        if row and len(row) < width and columns[-1] < len(row):
            parsed += [None] * (width - len(row))  # A last column of remarks may have gaps.
        if (
            len(parsed) != width
            or cells.TOTAL.fullmatch(row[0])
            or any(parsed[k] is None for k in columns)
        ):
            raise ValueError(
                f"line {number} ({line.strip()[:60]}) is not {len(columns)} numbers, as the rows "
                "of samples must be; correct or delete it"
            )
        for k in columns:
            value = parsed[k] or 0j
            values.extend((value.real, value.imag))
    if not values:
        raise ValueError(
            "it holds no rows of numbers; give samples such as 1+2i, or I and Q columns"
        )
    if len(header) > 1 and any(map(cells.iq_role, header)) and len(header) != width:
        raise ValueError(
            f"its header has {len(header)} names for {width} columns; correct it (decimal commas "
            "need semicolons between the columns)"
        )
    table = np.frombuffer(values, np.complex128).reshape(-1, len(columns))
    if len(header) != width:
        return [], [], table
    return [header[k] for k in columns], [[*units, *[""] * width][k] for k in columns], table


def _is_mistyped(cell: str, name: str, follows_numbers: bool) -> bool:
    if cells.iq_role(name) or re.fullmatch(r"(?i)#.*|n/?a|null|none|-+", cell):
        return True
    if not cell:
        return follows_numbers and not name
    is_time = re.fullmatch(r"[\d/:. TZ+-]+:[\d:.Z+-]+|\d{4}-\d\d-\d\d", cell)
    return not (
        is_time or re.fullmatch(r"[^\W\d][\w .:/-]*", cell) or (name and not follows_numbers)
    )


def _is_counter(name: str, column: np.ndarray) -> bool:
    """A column of times or of row numbers."""
    steps = np.diff(column.real)
    rising = not column.imag.any() and len(steps) > 2 and (steps > 0).all()
    even = rising and np.allclose(steps, steps[0], rtol=1e-2, atol=0)
    # A clock may be too coarse to tick at every row.
    is_named = (
        bool(set(cells.words(name)) & _COUNTERS) and not column.imag.any() and (steps >= 0).all()
    )
    return not cells.iq_role(name) and bool(even or is_named)


def _in_order(names: list[str]) -> list[str]:
    """Names that differ only in a number are channels with those numbers."""
    is_numbered = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    ordered = sorted(names, key=natural_order) if is_numbered else names
    if ordered != names:
        notices.warn(
            f"the header numbers the channels in the order {', '.join(names)[:120]}; they are put "
            "in the order of those numbers"
        )
    return ordered


def _paired_by_name(header: list[str], table: np.ndarray) -> np.ndarray | None:
    roles = [cells.iq_role(name) for name in header]
    sides: tuple[dict[str, list[int]], ...] = ({}, {})
    for column, role in enumerate(roles):
        if role:
            sides[role[0]].setdefault(role[1], []).append(column)
    if not (sides[0] and sides[1]):
        return None
    counts = [{name: len(found) for name, found in side.items()} for side in sides]
    if counts[0] != counts[1] or None in roles:
        raise ValueError(
            f"its columns ({', '.join(header)[:120]}) are not all pairs of I and Q; name each pair "
            "alike, such as I0 and Q0, and delete the others"
        )
    real, imag = ([k for name in _in_order(list(sides[0])) for k in side[name]] for side in sides)
    return table[:, real].real + 1j * table[:, imag].real


def open_text(path: HeldFile, options: ReadOptions) -> list[Stored]:
    options.reserve(path.name, _BYTES_PER_BYTE * path.size)
    with np.errstate(all="ignore"):
        header, _, table = parse(decode_text(path.read_bytes()))
        if not header and len(table) > 1 and table.shape[1] > 1 and _are_labels(table[0]):
            table = table[1:]
        names = header or [""] * table.shape[1]
        kept = [k for k, name in enumerate(names) if not _is_counter(name, table[:, k])] or [-1]
        header, table = [names[k] for k in kept if header], table[:, kept]
        if not table.imag.any():
            if {"phase", "angle", "arg"} & set(
                cells.words(" ".join(header).lower().replace("in-phase", ""))
            ):
                raise ValueError("its columns are magnitudes and phases; convert them to I and Q")
            paired = _paired_by_name(header, table)
            header, table = (header, table.real) if paired is None else ([], paired)
        if len(set(header)) == len(header) > 1 and not any(map(cells.iq_role, header)):
            table = table[:, [header.index(name) for name in _in_order(header)]]
    return [stored.in_memory("", table)]


def _are_labels(row: np.ndarray) -> bool:
    """Columns that are merely numbered, from 0 or from 1."""
    return row[0] in (0, 1) and bool((np.diff(row) == 1).all())
