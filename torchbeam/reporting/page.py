"""A report's first page, as HTML that needs nothing but the files beside it."""

from collections.abc import Collection, Mapping, Sequence
from html import escape
from urllib.parse import quote

from torchbeam.settings.text import printable, with_minus_signs

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.7em; text-align: right; white-space: nowrap; vertical-align: top }
.words { text-align: left; white-space: normal }
thead, tbody { border-bottom: 1px solid #999 }
img { display: block; max-width: 100%; margin: 1.5em 0 }
.note { color: #555; font-size: 90% }
"""


def _text(text: str) -> str:
    return escape(printable(text))


def _link(name: str) -> str:
    return f'<a href="{quote(name)}">{_text(name)}</a>'


def _figure(name: str) -> str:
    if name.endswith(".pdf"):
        return f"<p>{_link(name)}</p>"
    # A PNG has 200 dots to the inch. At this density its text is about as large as the page's.
    density = f' srcset="{quote(name)} 1.6x"' if name.endswith(".png") else ""
    return f'<img src="{quote(name)}"{density} alt="{_text(name)}">'


def page(
    header: Sequence[str],
    groups: Sequence[Sequence[Sequence[str]]],
    words: Collection[str],
    notes: Sequence[str],
    figures: Sequence[str],
    others: Mapping[str, str],
) -> str:
    """The table is given as to `latex.tabular`. `others` says what each further file holds."""

    def row(cells: Sequence[str], tag: str) -> str:
        kinds = (' class="words"' if name in words else "" for name in header)
        filled = (
            f"<{tag}{k}>{_text(with_minus_signs(cell))}</{tag}>"
            for k, cell in zip(kinds, cells, strict=True)
        )
        return f"<tr>{''.join(filled)}</tr>"

    lines = ["<!doctype html>", '<html lang="en">', '<meta charset="utf-8">']
    lines += ["<title>Each method at its best</title>", f"<style>{_STYLE}</style>"]
    lines += ["<h1>Each method at its best</h1>", "<table>", f"<thead>{row(header, 'th')}</thead>"]
    for rows in groups:
        lines += ["<tbody>", *(row(cells, "td") for cells in rows), "</tbody>"]
    lines += ["</table>", f'<p class="note">{"<br>".join(map(_text, notes))}</p>']
    lines += map(_figure, figures)
    lines += ["<ul>", *(f"<li>{_link(k)}: {_text(v)}</li>" for k, v in others.items()), "</ul>"]
    return "\n".join([*lines, "</html>", ""])
