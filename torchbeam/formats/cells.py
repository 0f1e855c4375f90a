"""The cells of a text table, however a spreadsheet or a script wrote them."""

import csv
import math
import re
from collections.abc import Callable, Iterable

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")
TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


def number(cell: str) -> float | None:
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def split(line: str, delimiter: str) -> list[str]:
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


def pick_delimiter(lines: Iterable[str], score: Callable[[list[str]], int]) -> str:
    """The one that gives the lines the highest score."""
    sample = list(lines)
    # On a tie the first wins, since a comma may be a decimal mark: "0,5 1,5" is two numbers.
    order = (
        ";\t|, "
        if re.search(r"[\dij)],\s+[-+.(\d]", "\t".join(sample).replace(",\t", "\t"))
        else ";\t| ,"
    )
    return max(order, key=lambda delimiter: sum(score(split(line, delimiter)) for line in sample))


def words(text: str) -> list[str]:
    """In lower case. PosX is pos and x, and so is pos_x."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def iq_role(name: str) -> tuple[int, str] | None:
    """0 for the name of an I and 1 for that of a Q, with what the two names of a pair share."""
    parts = words(re.sub(r"(?i)in.?phase", "real", name))
    roles = ({"i", "re", "real"}, {"q", "im", "imag", "imaginary", "quad", "quadrature"})
    for k, part in reversed(list(enumerate(parts))):
        for role, names in enumerate(roles):
            if part in names:
                return role, " ".join(parts[:k] + parts[k + 1 :])
    return None
