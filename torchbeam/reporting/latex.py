"""A table as LaTeX that needs no package."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from torchbeam.settings.text import printable, with_minus_signs

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": "{`}",  # After ! or ? it would turn them over.
    "\n": " ",
    "±": r"$\pm$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "°": r"$^\circ$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "²": "$^2$",
    "µ": r"$\mu$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True)
)
# The other capitals look like Latin ones, and have no command.
_GREEK = {*"αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}


def _character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii():
        return character
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA").lower()
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"[U+{ord(character):04X}]"  # pdfLaTeX would stop at it.


def escaped(text: str, math: bool = False) -> str:
    """With `math`, what stands between dollar signs is LaTeX already."""
    parts = re.split(r"(\$[^$]+\$)", printable(text)) if math else [printable(text)]
    for index in range(0, len(parts), 2):
        parts[index] = "".join(map(_character, with_minus_signs(parts[index])))
    return "".join(parts)


def tabular(
    header: Sequence[str],
    groups: Sequence[Sequence[Sequence[str]]],
    words: Collection[str],
    notes: Sequence[str],
    math: bool,
) -> str:
    """A rule follows each group of rows. The columns that `words` names are flush left."""

    def line(cells: Sequence[str]) -> str:
        # The braces keep a first [ or * from the line break before it.
        return " & ".join(f"{{{c}}}" if c[:1] in "[*" and c else c for c in cells) + r" \\"

    columns = "".join("l" if name in words else "r" for name in header)
    lines = [f"% {' '.join(escaped(note).split())}" for note in notes]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    for rows in ([header], *groups):
        lines += [line([escaped(cell, math) for cell in row]) for row in rows]
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", ""])
