"""Checks on what a user's own class returns. Shipped classes are never checked."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchbeam.bounds import State
from torchbeam.settings.checks import suggest


def _shown(value: Any) -> str:
    is_tensor = isinstance(value, Tensor)
    return f"{list(value.shape)} of {value.dtype}" if is_tensor else type(value).__name__


def require_like(source: str, value: Any, shape: tuple[int, ...], dtype: torch.dtype) -> None:
    if not (isinstance(value, Tensor) and value.shape == shape and value.dtype == dtype):
        raise ValueError(f"{source} must be a tensor {list(shape)} of {dtype}; got {_shown(value)}")


def require_state(source: str, state: Any, trials: int | None) -> None:
    """`trials` is given where a mask must be able to pick rows."""
    if not isinstance(state, Mapping):
        raise ValueError(f"{source} must return a dict of tensors; got {_shown(state)}")
    for name, value in state.items():
        if not isinstance(value, Tensor) or (trials and value.shape[:1] != (trials,)):
            raise ValueError(
                f"{name!r} from {source} must be a tensor with a row for each trial; got "
                f"{_shown(value)}"
            )


def require_changes(source: str, changed: Any, state: State, trials: int) -> None:
    if not isinstance(changed, Mapping):
        raise ValueError(
            f"{source} must return a dict of the entries that change; got {_shown(changed)}"
        )
    for name, value in changed.items():
        if name not in state:
            raise ValueError(
                f"{source} returned {name!r}, which start did not make; {suggest(str(name), state)}"
            )
        shape = tuple(state[name].shape)
        # An entry that all trials have shared so far may grow a row for each.
        if shape[:1] == (1,) and getattr(value, "shape", ())[:1] == (trials,):
            shape = (trials, *shape[1:])
        require_like(f"{name!r} from {source}", value, shape, state[name].dtype)
