"""Counts the multiplications inside the operators that torch dispatches."""

from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

_PER_ENTRY = {"mul", "div", "addcmul", "lerp", "pow", "reciprocal"}
_PRODUCTS = {"mm": 0, "bmm": 0, "mv": 0, "addmm": 1, "baddbmm": 1}  # where the left factor is


class Counter(TorchDispatchMode):
    """A real and a complex product both count as one."""

    def __init__(self) -> None:
        super().__init__()
        self.multiplications = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with self:
            result = func.decompose(*args, **(kwargs or {}))
        if result is not NotImplemented:
            return result
        result = func(*args, **(kwargs or {}))
        name = func.overloadpacket.__name__.rstrip("_")
        self.multiplications += _multiplications(name, args, result)
        return result


def _multiplications(name: str, args: Any, result: Any) -> int:
    if name in _PER_ENTRY and isinstance(result, torch.Tensor):
        return result.numel()
    if name in _PRODUCTS:
        return result.numel() * args[_PRODUCTS[name]].shape[-1]
    if name == "linalg_vector_norm":
        return args[0].numel() // 2
    if name == "linalg_cholesky_ex":
        return args[0].numel() * args[0].shape[-1] // 6
    if name == "linalg_solve_triangular":
        return result.numel() * args[0].shape[-1] // 2
    return 0
