"""Sensor positions as a text table, however a spreadsheet saved it."""

import re
from typing import Literal, NamedTuple

from torchbeam.formats import cells
from torchbeam.formats.cells import number

_AXIS_NAMES = (
    {"x", "e", "east", "easting"},
    {"y", "n", "north", "northing"},
    {"z", "u", "up", "height"},
)
_OTHER_COORDINATES = {
    "lat",
    "latitude",
    "lon",
    "long",
    "lng",
    "longitude",
    "r",
    "rho",
    "radius",
    "range",
}
_OTHER_COORDINATES |= {
    "theta",
    "phi",
    "θ",
    "φ",
    "az",
    "azimuth",
    "angle",
    "bearing",
    "deg",
    "degrees",
}
_METRES = {
    "m": 1.0,
    "mm": 1e-3,
    "cm": 1e-2,
    "dm": 0.1,
    "km": 1e3,
    "um": 1e-6,
    "µm": 1e-6,
    "μm": 1e-6,
}
_METRES |= {"inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048}
_PREFIXES = {"": "m", "milli": "mm", "centi": "cm", "kilo": "km", "micro": "um"}
_WAVELENGTHS = {"λ", "lambda", "wavelength", "wavelengths", "wl"}
_Row = tuple[int, list[str]]
_Unit = float | Literal["wavelengths"] | None


class Positions(NamedTuple):
    points: list[list[float]]
    unit: Literal["metres", "wavelengths"] | None  # None if the file does not say


def unit_of(text: str) -> _Unit:
    """The last unit that `text` names, in metres."""
    found = cells.words(text)
    for word in reversed(found):
        spelled = re.fullmatch(r"(milli|centi|kilo|micro|)met(er|re)s?", word)
        if word in _WAVELENGTHS:
            return "wavelengths"
        if spelled or word in _METRES:
            return _METRES[_PREFIXES[spelled[1]] if spelled else word]
    return _METRES["inch"] if found[-1:] == ["in"] else None


def _words(text: str) -> set[str]:
    run_together = (
        r"(?i)\b(?:(?:pos|position|coord|loc)([xyz])|([xyz])(?:pos|position|coord|loc))(?![a-z])"
    )
    return set(cells.words(re.sub(run_together, r"\1\2", text)))


def _numbers_in(row: list[str]) -> int:
    return sum(number(cell) is not None for cell in row)


def _is_header(line: str) -> bool:
    words = _words(line)
    names_axes = words & _AXIS_NAMES[0] and words & _AXIS_NAMES[1]
    return bool(names_axes or len(words & _OTHER_COORDINATES) > 1) and not re.search(r"\d", line)


def _rows(text: str) -> list[_Row]:
    """The cells of each line with content, split by the delimiter that finds the most positions."""
    lines = {}
    for place, line in enumerate(text.split("\n"), 1):
        if _is_header(line):
            # NumPy writes its header as a comment. A unit belongs to the name before it.
            lines[place] = re.sub(r" +(?=[(\[])", "_", line.lstrip("#% "))
        elif not cells.COMMENT.match(line):
            lines[place] = line
    delimiter = cells.pick_delimiter(lines.values(), lambda row: _numbers_in(row) >= 2)
    rows = [(place, row) for place, line in lines.items() if (row := cells.split(line, delimiter))]
    # A sheet may start some columns in.
    indents = (next(k for k, c in enumerate(row) if c) for _, row in rows if _numbers_in(row) >= 2)
    indent = min(indents, default=0)
    return [(place, row[indent:]) for place, row in rows if row[indent:]]


def _named_columns(row: list[str]) -> list[int] | None:
    """Where x, y and perhaps z are, if `row` is a header."""
    columns, words = [], [_words(cell) for cell in row]
    for names in _AXIS_NAMES:
        # A lone n or e gives way to a clearer name: n also numbers the sensors.
        found = [k for k, w in enumerate(words) if w & (names - {"n", "e", "u"})]
        found = found or [k for k, w in enumerate(words) if w & names]
        if len(found) != 1:
            break
        columns += found
    degrees = any(words[k] & _OTHER_COORDINATES or "°" in row[k] for k in columns)
    return columns if len(set(columns)) == len(columns) >= 2 and not degrees else None


def _is_data(row: list[str], last: list[str]) -> bool:
    """True of a mistyped row too, which must be refused and not skipped as a title."""
    found = _numbers_in(row)
    if not row[0] and row[1:] == [str(k) for k in range(len(row) - 1)] and last[0]:
        return False  # pandas numbers its columns
    return found >= 2 or (len(row) == len(last) > 1 and 0 < found == _numbers_in(last) - 1)


def _unnamed_columns(rows: list[list[str]], width: int) -> list[int]:
    first = [number(row[0]) for row in rows]
    if all(value is None for value in first):
        return list(range(1, width))
    numbered = first[0] in (0, 1) and all(v == (first[0] or 0) + k for k, v in enumerate(first))
    if numbered and width == 4:
        return [1, 2, 3]
    # Were that an index, and the rest all alike, every sensor would be in one place.
    if (
        numbered
        and len(rows) > 2
        and all(row[0].isdecimal() for row in rows)
        and any(row[1:] != rows[0][1:] for row in rows)
    ):
        raise ValueError(
            "its first column counts the rows, so it may be an index or x; add a header that says "
            "which, such as index,x,y or x,y,z"
        )
    return list(range(width))


def _require_no_other_header(above: list[list[str]], width: int) -> None:
    for row in above:
        plain = len(row) == width and not _numbers_in(row) and not any(map(unit_of, row[-1:]))
        if (plain and row is above[-1]) or len(_words(" ".join(row)) & _OTHER_COORDINATES) > 1:
            raise ValueError(
                f"its header ({', '.join(row)[:80]}) does not name x, y and z, or east, north and "
                "up; convert the columns to those, and name them so"
            )


def _units(text: str, first_line: int, above: list[list[str]], columns: list[int]) -> list[_Unit]:
    """Each column's, from its header or a row below that, and else from a title or comment."""
    tall = [row for row in above if len(row) > max(columns) and max(map(len, row)) < 30]
    own = [next(filter(None, (unit_of(row[k]) for row in tall)), None) for k in columns]
    titles = (line for line in text.split("\n")[: first_line - 1] if not re.search(r"\d", line))
    shared = next(filter(None, [*own, *(unit_of(re.sub(r"\bM\b", "", t)) for t in titles)]), None)
    return [unit or shared for unit in own]


def parse_positions(text: str) -> Positions:
    rows, columns, header_width, above = _rows(text), None, 0, []
    while rows and not _is_data(rows[0][1], rows[-1][1]):
        above.append(rows.pop(0)[1])
        if found := _named_columns(above[-1]):
            columns, header_width = found, len(above[-1])
    if not rows:
        raise ValueError(
            "it holds no positions; give one row of x, y and perhaps z for each sensor"
        )
    width = max(len(row) for _, row in rows)
    if columns is None:
        _require_no_other_header(above, width)
        columns = _unnamed_columns([row for _, row in rows], width)
        if len(columns) > 3 and len(rows) == 3 and all(len(row) == width for _, row in rows):
            # MATLAB's 3 × m.
            rows = [(rows[0][0], [row[k] for _, row in rows]) for k in columns]
            columns, width = [0, 1, 2], 3
    if len(columns) not in (2, 3) or 0 < header_width < width:
        raise ValueError(
            f"it has {width} columns, and no header of as many says which are x, y and z; add one, "
            "or keep just those columns (decimal commas need semicolons between the columns)"
        )
    units = _units(text, rows[0][0], above, columns)
    if "wavelengths" in units and len(set(units)) > 1:
        raise ValueError("its columns mix wavelengths and lengths; give them one unit")
    factors, points = [unit if isinstance(unit, float) else 1.0 for unit in units], []
    for place, row in rows:
        if cells.TOTAL.fullmatch(row[0]):
            raise ValueError(f"line {place} ({row[0]}) is not a sensor; delete it")
        values = [value for k in columns if k < len(row) and (value := number(row[k])) is not None]
        if len(values) < len(columns):
            raise ValueError(
                f"line {place} ({', '.join(row)[:80]}) lacks a plain number for each of "
                f"{', '.join('xyz'[: len(columns)])}; correct or delete it"
            )
        points.append(
            [*(value * factor for value, factor in zip(values, factors, strict=True)), 0.0][:3]
        )
    if units[0] is None:
        return Positions(points, None)
    return Positions(points, "wavelengths" if units[0] == "wavelengths" else "metres")
