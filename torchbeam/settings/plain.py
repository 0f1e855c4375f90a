"""NumPy's arrays and scalars as the lists and numbers that they stand for."""

import os
from collections.abc import Iterable
from typing import Any


def is_numpy(value: Any) -> bool:
    return type(value).__module__.startswith("numpy") and hasattr(value, "tolist")


def plain(value: Any) -> Any:
    """A caller's arrays, tuples and paths as a config would hold them."""
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _without_numpy(value: Any) -> Any:
    """Tuples stay, so that their owner can still be hashed. So do tensors, for their gradients."""
    if type(value) in (list, tuple):
        return type(value)(map(_without_numpy, value))
    if type(value) is dict:
        return {key: _without_numpy(entry) for key, entry in value.items()}
    return value.tolist() if is_numpy(value) else value


def replace_numpy(owner: Any, fields: Iterable[str] | None = None) -> None:
    """For the `__post_init__` of a frozen dataclass: in these fields, or in all."""
    for name, value in list(vars(owner).items()):
        if fields is None or name in fields:
            object.__setattr__(owner, name, _without_numpy(value))
