"""Text as people save and name things."""

import codecs
import os
import re
from collections.abc import Mapping

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(raw: bytes) -> str:
    """UTF-8, -16 or -32, else Windows-1252; without a byte-order mark, and with plain newlines."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def natural_order(name: str) -> list[int | str]:
    """A key that sorts ch2 before ch10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]


def file_order(name: str) -> list[int | str]:
    """Editors export Track.wav, Track-2.wav and so on, so the ending is left out."""
    return natural_order(os.path.splitext(name)[0])  # noqa: PTH122


def shown(value: object) -> str:
    """A setting, without digits that say nothing."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def settings_text(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in settings.items())


def with_minus_signs(text: str) -> str:
    """For typeset text: the hyphens that begin a number."""
    return re.sub(r"(?<![\w.-])-(?=\d)", "−", text)


def printable(text: str) -> str:
    """With escape codes and other controls spelled out, so that no terminal obeys them.

    So is all else that XML forbids, which would spoil an SVG file.
    """
    controls = r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    return re.sub(controls, lambda found: ascii(found[0])[1:-1], text)


def hertz_text(hertz: float) -> str:
    """In whole Hz, but with two digits at least."""
    return f"{hertz:.0f}" if abs(hertz) >= 10 else f"{hertz:.2g}"
