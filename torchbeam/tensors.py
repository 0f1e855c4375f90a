"""Small batched operations, each in the form that was fastest on the CPU."""

import warnings
from typing import Any

import numpy as np
import torch
from torch import Tensor


def _must_stay_tensors(values: Any) -> bool:
    """Whether NumPy would lose a gradient among them, or could not read one."""
    if isinstance(values, list | tuple):
        return any(map(_must_stay_tensors, values))
    return isinstance(values, Tensor) and (
        values.requires_grad or not values.is_cpu or values.is_conj()
    )


def _stacked(parts: list[Tensor], name: str) -> Tensor:
    """On the first GPU among them."""
    if len({part.shape for part in parts}) > 1:
        raise ValueError(f"{name} must hold entries of one shape")
    device = next((part.device for part in parts if not part.is_cpu), parts[0].device)
    return torch.stack([part.to(device) for part in parts])


def moved(state: Any, device: torch.device) -> Any:
    """With every tensor in these dicts and lists on `device`."""
    if isinstance(state, dict):
        return {name: moved(value, device) for name, value in state.items()}
    if isinstance(state, list):
        return [moved(value, device) for value in state]
    return state.to(device) if isinstance(state, Tensor) else state


def as_tensor(values: Any, name: str) -> Tensor:
    """View a tensor, NumPy array or list as a tensor, without copying where possible."""
    if isinstance(values, Tensor):
        # torch's complex operators crash on values that do not lie at a multiple of their size.
        is_plain = type(values) is Tensor and not values.requires_grad and values.is_cpu
        return values.clone() if is_plain and values.data_ptr() % values.itemsize else values
    if isinstance(values, list | tuple) and _must_stay_tensors(values):
        return _stacked([as_tensor(value, name) for value in values], name)
    array = np.asarray(values)
    if array.dtype.kind not in "iufc" or array.dtype.char in "gG":
        raise ValueError(f"{name} must hold numbers of at most double precision; got {array.dtype}")
    places = (array.ctypes.data, *array.strides)
    if not array.dtype.isnative or any(s < 0 or s % array.itemsize for s in places):
        array = array.astype(array.dtype.newbyteorder("="), order="C")
    with warnings.catch_warnings():
        # Inputs are only ever read.
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.from_numpy(array)


def require_rows(steering: tuple[int, ...], sensors: int | None) -> None:
    """Textbooks lay steering vectors out as the columns of a matrix."""
    if len(steering) > 1 and steering[-2] == sensors != steering[-1]:
        raise ValueError(
            f"steering must be [..., {sensors}], with a vector in each row, but {list(steering)} "
            "has them as columns; transpose it, without conjugating"
        )


def like(original: Any, result: Tensor) -> Any:
    """Give `result` back as NumPy unless `original` was a tensor, or a gradient would be lost."""
    return (
        result
        if isinstance(original, Tensor) or result.requires_grad
        else result.resolve_conj().cpu().numpy()
    )


def require_finite(values: Tensor, name: str) -> None:
    if not values.is_meta and not values.isfinite().all():
        raise ValueError(f"{name} must be finite; it holds NaN or infinity")


def take(state: dict[str, Tensor], trials: Tensor) -> dict[str, Tensor]:
    """These trials' rows of each entry. An entry of one row is shared by all."""
    return {
        name: value if len(value) == 1 else value.index_select(0, trials)
        for name, value in state.items()
    }


def blend(mask: Tensor, new: dict[str, Tensor], old: dict[str, Tensor]) -> dict[str, Tensor]:
    """The entries of `new` for the masked trials, and those of `old` for the others."""
    return {
        name: torch.where(mask.view(-1, *[1] * (value.ndim - 1)), value, old[name])
        for name, value in new.items()
    }


def inner(a: Tensor, b: Tensor) -> Tensor:
    """aᴴb along the last axis."""
    return (a.conj() * b).sum(-1)


def norm(vectors: Tensor) -> Tensor:
    """‖v‖ along the last axis. torch's own norm is 40 times slower on complex input."""
    return torch.linalg.vector_norm(torch.view_as_real(vectors.resolve_conj()), dim=(-2, -1))


def squared(values: Tensor) -> Tensor:
    """|v|², entry by entry."""
    return values.real.square() + values.imag.square()


def combine(coefficients: Tensor, rows: Tensor) -> Tensor:
    """Σⱼ cⱼ·rowⱼ: [trials, k] and [1 or trials, k, m] -> [trials, m]."""
    if rows.shape[0] == 1:
        return torch.mm(coefficients, rows[0])
    if min(rows.shape[1:]) <= 8:
        return (coefficients.unsqueeze(-1) * rows).sum(-2)
    return torch.bmm(coefficients.unsqueeze(1), rows).squeeze(1)


def correlate(rows: Tensor, vectors: Tensor) -> Tensor:
    """rowⱼᴴ·v for every j: [1 or trials, k, m] and [trials, m] -> [trials, k]."""
    if rows.shape[0] == 1:
        return torch.mm(vectors, rows[0].mH)
    # Conjugating the vectors and the result spares a copy of the much larger rows.
    if min(rows.shape[1:]) <= 8:
        return inner(vectors.unsqueeze(1), rows).conj_physical()
    return combine(vectors.conj(), rows.mT).conj_physical()


def outputs(w: Tensor, x: Tensor) -> Tensor:
    """wᴴx for each snapshot: [..., m] and [..., n, m] -> [..., n], in the precision of x."""
    return (w.conj().to(x.dtype).unsqueeze(-2) @ x.mT)[..., 0, :]


def subtract_outer(rows: Tensor, coefficients: Tensor, vectors: Tensor) -> Tensor:
    """rowⱼ − cⱼ·v for [trials, k, m]: in place, unless autograd needs the old rows."""
    subtract = torch.addcmul if torch.is_grad_enabled() else Tensor.addcmul_
    return subtract(rows, coefficients.unsqueeze(-1), vectors.unsqueeze(1), value=-1)


def fades(forgetting: float | Tensor) -> bool:
    """Whether to apply a forgetting factor. One of 1 changes nothing, but has a gradient."""
    return isinstance(forgetting, Tensor) or forgetting < 1


def reciprocal(values: Tensor) -> Tensor:
    """1/v, and 0 where v is 0. NaN stays NaN, so that a failed trial remains visible."""
    if values.requires_grad:  # The slope at 0 would make the gradient NaN.
        values = values.masked_fill(values == 0, torch.inf)
    return values.reciprocal().nan_to_num(nan=torch.nan, posinf=0.0)


def rounding(values: Tensor) -> float:
    """The share of a vector below which what is left of it counts as rounding error."""
    return 100 * torch.finfo(values.dtype).eps


def identity_like(matrices: Tensor) -> Tensor:
    return torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)


def mean_diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1).real.mean(-1)


def add_to_diagonal(matrices: Tensor, values: Tensor) -> Tensor:
    """M + v·I for [..., m, m] and [...], in place."""
    matrices.diagonal(dim1=-2, dim2=-1).add_(values.unsqueeze(-1))
    return matrices


def loaded(covariance: Tensor, loading: float | Tensor) -> Tensor:
    """Scale to a mean sensor power of 1 and add `loading`·I. Silence gives the identity."""
    power = mean_diagonal(covariance)[..., None, None]
    silent = power < torch.finfo(power.dtype).tiny / rounding(power)
    scaled = covariance * power.masked_fill(silent, torch.inf).reciprocal()
    if isinstance(loading, Tensor):
        loading = loading.to(covariance.device)
    return add_to_diagonal(scaled, (silent.to(power.dtype) + loading)[..., 0, 0])


def cholesky(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The lower factor, and which matrices are singular. Never waits for the device."""
    factor, failed = torch.linalg.cholesky_ex(matrices)
    pivot = factor.diagonal(dim1=-2, dim2=-1).real.amin(-1).square()
    power = mean_diagonal(matrices)
    return factor, ((failed != 0) | (pivot < rounding(power) * power)) & power.isfinite()


def whiten(factor: Tensor, columns: Tensor) -> Tensor:
    """L⁻¹·columns."""
    return torch.linalg.solve_triangular(factor, columns, upper=False)


def solve_factored(factor: Tensor, columns: Tensor) -> Tensor:
    """(LLᴴ)⁻¹·columns."""
    return torch.linalg.solve_triangular(factor.mH, whiten(factor, columns), upper=True)
