"""The multiplications in each of torch's operators. A real and a complex one both count as one.

The factorisations have the leading terms of the usual algorithms, for a matrix of m rows and
n ≤ m columns, and k right-hand sides. docs/reference/statistics.md lists them.
"""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_PER_ENTRY = {"mul", "div", "addcmul", "addcdiv", "lerp", "pow", "reciprocal", "cumprod", "addr"}
# Where the left factor stands among the arguments.
_PRODUCTS = {"mm": 0, "bmm": 0, "mv": 0, "dot": 0, "vdot": 0, "addmm": 1, "baddbmm": 1, "addmv": 1}
# Beside views and functions of each entry, these only move, make, compare or add up values.
_FREE = {
    *("copy", "_to_copy", "clone", "cat", "stack", "repeat", "repeat_interleave", "flip", "roll"),
    *("index", "index_select", "index_put", "index_copy", "index_add", "index_fill", "gather"),
    *("scatter", "scatter_add", "masked_select", "masked_fill", "where", "nonzero", "take"),
    *("tril", "triu", "diag_embed", "constant_pad_nd", "_unsafe_view", "complex", "lift_fresh"),
    *("empty", "zeros", "ones", "full", "eye", "arange", "linspace", "scalar_tensor", "fill"),
    *("empty_like", "zeros_like", "ones_like", "full_like", "empty_strided", "zero", "resize"),
    *("new_empty", "new_zeros", "new_ones", "new_full", "_local_scalar_dense", "_conj_physical"),
    *("sum", "mean", "cumsum", "nansum", "trace", "any", "all", "equal", "count_nonzero"),
    *("amin", "amax", "aminmax", "min", "max", "argmin", "argmax", "cummax", "cummin"),
    *("sort", "topk", "median", "kthvalue", "searchsorted", "bucketize", "_linalg_check_errors"),
    *("lu_unpack", "polar", "floor_divide", "is_nonzero", "diagonal_scatter"),
}


def _for_each_matrix(matrices: Tensor, price: Callable[[int, int], float]) -> float:
    n, m = sorted(matrices.shape[-2:])
    return math.prod(matrices.shape[:-2]) * price(m, n)


def _svd(matrices: Tensor, has_vectors: bool) -> float:
    if has_vectors:
        return _for_each_matrix(matrices, lambda m, n: 7 * m * n**2 + 4 * n**3)
    return _for_each_matrix(matrices, lambda m, n: 2 * m * n**2 - 2 * n**3 / 3)


def _qr(matrices: Tensor) -> float:
    return _for_each_matrix(matrices, lambda m, n: m * n**2 - n**3 / 3)


def _cubed(matrices: Tensor, share: float) -> float:
    return _for_each_matrix(matrices, lambda m, n: share * n**3)


def _fft(args: Any, result: Any) -> float:
    whole = max(args[0], result, key=Tensor.numel)
    length = math.prod(whole.shape[axis] for axis in args[1])
    return whole.numel() * math.log2(max(length, 1)) / 2


def _substitutions(matrices: Tensor, solved: Tensor) -> int:
    """Forward and back: n²k."""
    return solved.numel() * matrices.shape[-1]


# By the operator's name, from its arguments and its result.
_PRICES: dict[str, Callable[[Any, Any], float]] = {
    "linalg_vector_norm": lambda args, result: args[0].numel() // 2,
    "prod": lambda args, result: args[0].numel(),
    "var": lambda args, result: args[0].numel(),
    "std": lambda args, result: args[0].numel(),
    "linalg_cholesky_ex": lambda args, result: _cubed(args[0], 1 / 6),
    "cholesky": lambda args, result: _cubed(args[0], 1 / 6),
    "linalg_solve_triangular": lambda args, result: _substitutions(args[0], result) / 2,
    "cholesky_solve": lambda args, result: _substitutions(args[1], result),
    "cholesky_inverse": lambda args, result: _cubed(args[0], 1 / 3),
    "linalg_lu": lambda args, result: _cubed(args[0], 1 / 3),
    "linalg_lu_factor_ex": lambda args, result: _cubed(args[0], 1 / 3),
    "linalg_lu_solve": lambda args, result: _substitutions(args[0], result),
    "_linalg_det": lambda args, result: _cubed(args[0], 1 / 3),
    "_linalg_slogdet": lambda args, result: _cubed(args[0], 1 / 3),
    "_linalg_solve_ex": lambda args, result: (
        _cubed(args[0], 1 / 3) + _substitutions(args[0], result[0])
    ),
    "linalg_inv_ex": lambda args, result: _cubed(args[0], 1),
    "linalg_qr": lambda args, result: _qr(args[0]) * (2 if result[0].numel() else 1),
    "linalg_lstsq": lambda args, result: _qr(args[0]) + 2 * result[0].numel() * args[0].shape[-2],
    "_linalg_eigh": lambda args, result: _cubed(args[0], 9 / 2 if result[1].numel() else 2 / 3),
    "linalg_eig": lambda args, result: _cubed(args[0], 25 / 2),
    "linalg_eigvalsh": lambda args, result: _cubed(args[0], 2 / 3),
    "linalg_eigvals": lambda args, result: _cubed(args[0], 5),
    "linalg_svdvals": lambda args, result: _svd(args[0], False),
    "_linalg_svd": lambda args, result: _svd(args[0], bool(result[0].numel())),
    "linalg_pinv": lambda args, result: (
        _svd(args[0], True) + _for_each_matrix(args[0], lambda m, n: m * n**2)
    ),
    "_fft_c2c": _fft,
    "_fft_r2c": _fft,
    "_fft_c2r": _fft,
}


def is_priced_whole(operator: Any) -> bool:
    """Its parts would mislead: while watched, torch makes eigenvectors that nobody asked for."""
    return operator.overloadpacket.__name__ in _PRICES


def price_of(operator: Any, args: Any, result: Any) -> int | None:
    """None for an operator that has no price here."""
    name = operator.overloadpacket.__name__.rstrip("_")
    if name in _PER_ENTRY:
        return result.numel() if isinstance(result, Tensor) else 0
    if name in _PRODUCTS:
        return result.numel() * args[_PRODUCTS[name]].shape[-1]
    if name in _PRICES:
        return int(_PRICES[name](args, result))
    is_free = name in _FREE or operator.is_view or torch.Tag.pointwise in operator.tags
    return 0 if is_free or torch.Tag.inplace_view in operator.tags else None
