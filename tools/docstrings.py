"""Puts the docstrings on the site, while the pages stay plain Markdown.

A page lists public names in its tables. In place of its comment `docstrings`, the site has the
docstring of each, and those of the members that its row lists.
"""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import griffe
import markdown

import torchbeam

_MARK = "<!-- docstrings -->"
_NAME = re.compile(r"^\| (`tb\.(\w+)[^`]*`)")
_BEFORE_HTML_IS_PARSED = 35  # Python-Markdown's priority for that is 20, and higher goes first.


def _methods_and_properties(name: str, row: str) -> list[str]:
    """Of those that the row lists. A field is explained in its class's docstring."""
    kind = getattr(torchbeam, name)
    listed = re.findall(r"`(\w+)(?:\(\))?`", row)
    return [member for member in listed if member not in inspect.signature(kind).parameters]


def _directives(lines: list[str]) -> Iterator[str]:
    """For mkdocstrings."""
    header = ""
    for before, line in zip(["", *lines], lines, strict=False):
        if not before:
            header = line
        if not (found := _NAME.match(line)):
            continue
        name = found[2]
        members = _methods_and_properties(name, line) if header.endswith("| members |") else []
        # Users do not make results, so their constructors are of no interest.
        is_result = header.startswith("| result |")
        yield from (
            f"::: torchbeam.{name}",
            "    options:",
            f"      members: {members}",
            f"      inherited_members: {members}",
            f"      merge_init_into_class: {not is_result}",
            "",
        )


class _Listing(markdown.preprocessors.Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        if _MARK not in lines:
            return lines
        at = lines.index(_MARK)
        linked = [_NAME.sub(r"| [\1](#torchbeam.\2)", line) for line in lines]
        return [*linked[:at], "## Docstrings", "", *_directives(lines), *linked[at + 1 :]]


class Pages(markdown.Extension):
    def extendMarkdown(self, md: markdown.Markdown) -> None:
        md.preprocessors.register(_Listing(md), "docstrings", _BEFORE_HTML_IS_PARSED)


def _as_markdown(paragraph: str) -> str:
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    if paragraph.startswith("    "):  # equations
        return paragraph
    # A star outside backquotes is a complex conjugate.
    return re.sub(r"(`[^`]*`)|\*", lambda found: found[1] or r"\*", paragraph)


class Docstrings(griffe.Extension):
    """They are written for help(), and not as Markdown."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            paragraphs = obj.docstring.value.split("\n\n")
            obj.docstring.value = "\n\n".join(map(_as_markdown, paragraphs))
