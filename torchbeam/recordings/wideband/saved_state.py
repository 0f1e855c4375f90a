"""What the saved state of a wideband stream is known by."""

import ast
import math
import re
from contextlib import suppress
from typing import Any

STATE_FORMAT = 1
Settings = dict[str, Any]  # numbers, text, None and lists of them
# Some were single-precision numbers, and came back from text.
_TOLERANCE = 1e-6
_WRAPPED_NUMBER = re.compile(r"(?:np\.\w+|torch\.Size)\(([^()]*)\)")
_FIRST_FORM = re.compile(
    r"\(Setting\(array=Array\(\d+ sensors\), rate=(.*), speed=(.*), centre_hz=(.*), "
    r"band_hz=(.*?)(?:, stretch=1)?\), (\[\[.*), torch\.(\w+)\)"
)
_NAMES_IN_FIRST_FORM = (
    *("sample_rate", "speed", "centre_hz", "band_hz"),
    *("positions_m", "look", "beamformer", "shape"),
)


def _settings_in(kind: Any) -> Settings | None:
    """Earlier releases stored no `settings`, but printed the same values into `kind`."""
    if not (found := _FIRST_FORM.fullmatch(_WRAPPED_NUMBER.sub(r"\1", str(kind)))):
        return None
    *printed, dtype = found.groups()
    with suppress(ValueError, SyntaxError):
        values = ast.literal_eval(", ".join(printed))
        return dict(zip(_NAMES_IN_FIRST_FORM, values, strict=True)) | {"dtype": dtype}
    return None


def _is_same(saved: Any, given: Any) -> bool:
    if isinstance(saved, list | tuple) and isinstance(given, list | tuple):
        return len(saved) == len(given) and all(map(_is_same, saved, given))
    if isinstance(saved, int | float) and isinstance(given, int | float):
        return math.isclose(saved, given, rel_tol=_TOLERANCE)
    return saved == given


def labelled(stream: dict[str, Any], settings: Settings) -> dict[str, Any]:
    return {"format": STATE_FORMAT, "kind": "wideband", "settings": settings, **stream}


def require_settings(state: Any, settings: Settings) -> None:
    """A setting that the state does not name was added later, and is not held against it."""
    is_ours = isinstance(state, dict) and state.get("format") == STATE_FORMAT
    saved = (state.get("settings") or _settings_in(state.get("kind"))) if is_ours else None
    if not saved:
        raise ValueError("state must be the .state of a result of beamform_wideband")
    for name, value in saved.items():
        if not _is_same(value, settings.get(name)):
            raise ValueError(
                f"state comes from other settings or shapes ({name} was {value}); keep them, or "
                "start without a state"
            )
