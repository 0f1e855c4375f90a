"""Linear constraints Cᴴw = f, and the closed-form LCMV weights."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.runtime.isolation import isolated
from torchbeam.settings.checks import NOT_NEGATIVE, learnable, require
from torchbeam.tensors import as_tensor, require_finite

# Columns closer than this to dependence cannot be told apart in complex64.
_INDEPENDENCE = 1e-6


class Constraints:
    """Cᴴw = f, with `matrix` C as [..., m, k] and `response` f as [..., k].

    The gain wᴴc toward a column c is the conjugate of its entry in f. Put the main look
    direction first.

    >>> import torchbeam as tb
    >>> look_and_null = tb.Constraints(tb.Array.ula(8).steering([90.0, 40.0]).T, [1, 0])
    """

    @isolated
    def __init__(self, matrix: Any, response: Any) -> None:
        self.matrix = as_tensor(matrix, "matrix").to(torch.complex128, copy=True)
        self.response = as_tensor(response, "response").to(self.matrix, copy=True)
        shapes = f"got {list(self.matrix.shape)} and {list(self.response.shape)}"
        if (
            self.matrix.ndim < 2
            or self.response.shape[-1:] != self.matrix.shape[-1:]
            or 0 in self.matrix.shape[-2:]
        ):
            raise ValueError(
                f"constraints need a matrix [..., m, k] and a response [..., k]; {shapes}"
            )
        self.leading = broadcast(self.matrix.shape[:-2], self.response.shape[:-1])
        self.sensors, self.count = self.matrix.shape[-2:]
        if self.count >= max(self.sensors, 2):
            raise ValueError(
                f"constraints must be fewer than the {self.sensors} sensors, or nothing is left "
                f"to adapt; got {self.count}"
            )
        if not self.matrix.is_meta:
            self._check_values()

    def _check_values(self) -> None:
        require_finite(self.matrix, "the steering vector or constraint matrix")
        require_finite(self.response, "the constraints' response")
        lengths = tensors.norm(self.matrix.mT)
        if (lengths == 0).any():
            raise ValueError("the steering vector and every constraint column must be non-zero")
        if (self.response == 0).all(-1).any():
            raise ValueError("gamma, or one entry of the response, must be non-zero")
        rows, wanted = (self.matrix / lengths.unsqueeze(-2)).mH, self.response / lengths
        if (torch.linalg.svdvals(rows)[..., -1] > _INDEPENDENCE).all():
            return
        reached = rows @ torch.linalg.pinv(rows, atol=_INDEPENDENCE) @ wanted.unsqueeze(-1)
        if (tensors.norm(reached[..., 0] - wanted) > 1e-4 * tensors.norm(wanted)).any():
            raise ValueError(
                "constraints are contradictory: dependent columns ask for different responses. "
                "Remove one, or move apart directions that the array cannot tell apart"
            )
        raise ValueError("constraints are linearly dependent: remove the one that is repeated")


def broadcast(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    """The leading dimensions that two inputs share."""
    width = max(len(first), len(second))
    pairs = list(zip(*((1,) * (width - len(s)) + tuple(s) for s in (first, second)), strict=True))
    if any(a != b and 1 not in (a, b) for a, b in pairs):
        raise ValueError(f"leading dimensions {list(first)} and {list(second)} do not broadcast")
    return tuple(b if a == 1 else a for a, b in pairs)


def as_constraints(steering: Any, gamma: complex = 1.0, sensors: int | None = None) -> Constraints:
    """wᴴa = γ for a steering vector a; `Constraints` pass through."""
    if not isinstance(gamma, Number):
        raise ValueError(f"gamma must be a real or complex number; got {gamma!r}")
    if isinstance(steering, Constraints):
        if gamma != 1:
            raise ValueError("gamma goes with a steering vector; Constraints carry their response")
        return steering
    vector = as_tensor(steering, "steering")
    if vector.ndim == 0:
        raise ValueError("steering must be a vector [..., m], such as array.steering(90.0)")
    tensors.require_rows(vector.shape, sensors)
    return Constraints(vector.unsqueeze(-1), [complex(gamma).conjugate()])


@dataclass(frozen=True)
class FeasibleSet:
    """The weights that meet the constraints: w_q plus anything orthogonal to `basis`.

    The first dimension is 1 where all trials share their constraints.
    """

    quiescent: Tensor  # [1 or trials, m]: the shortest feasible weights, w_q
    basis: Tensor  # [1 or trials, k, m]: orthonormal rows that span C; the first is along a
    # [1 or trials, m]: a as it was given, which is the first column of C
    steering: Tensor

    @classmethod
    def of(cls, constraints: Constraints, leading: tuple[int, ...] = ()) -> "FeasibleSet":
        """For trials that are the flattened `leading` dimensions."""
        basis, triangle = torch.linalg.qr(constraints.matrix)
        quiescent = basis @ tensors.whiten(triangle.mH, constraints.response.unsqueeze(-1))
        shape = constraints.leading if math.prod(constraints.leading) == 1 else leading
        m, k = constraints.sensors, constraints.count
        return cls(
            quiescent[..., 0].expand(*shape, m).reshape(-1, m),
            basis.mT.expand(*shape, k, m).reshape(-1, k, m).contiguous(),
            constraints.matrix[..., 0].expand(*shape, m).reshape(-1, m),
        )

    @property
    def sensors(self) -> int:
        return self.basis.shape[-1]

    @property
    def count(self) -> int:
        return self.basis.shape[-2]

    def _parts(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.quiescent, self.basis, self.steering

    def require_one(self, method: object) -> None:
        """For the `check` of a method that takes a steering vector, and no other constraint."""
        if self.count > 1:
            raise ValueError(
                f"constraints: {type(method).__name__} takes one steering vector, not {self.count} "
                "constraints; use Smi or Rls"
            )

    def to(self, *destination: Any) -> "FeasibleSet":
        return FeasibleSet(*(part.to(*destination) for part in self._parts()))

    def copy(self) -> "FeasibleSet":
        return FeasibleSet(*(part.clone() for part in self._parts()))

    def take(self, trials: Tensor) -> "FeasibleSet":
        if self.basis.shape[0] == 1:
            return self
        return FeasibleSet(*(part[trials] for part in self._parts()))

    def project(self, x: Tensor) -> Tensor:
        """Px: the part of x [trials, m] along which the weights are free to move."""
        if self._one_shared_column is None:
            return x - tensors.combine(tensors.correlate(self.basis, x), self.basis)
        row, adjoint = self._one_shared_column
        return torch.addcmul(x, torch.mm(x, adjoint), row, value=-1)

    @cached_property
    def _one_shared_column(self) -> tuple[Tensor, Tensor] | None:
        """The usual case is on the hot path of every update, so it is prepared once."""
        if self.basis.shape[:2] != (1, 1):
            return None
        return self.basis[0], self.basis[0].mH.resolve_conj().contiguous()

    def restore(self, w: Tensor) -> Tensor:
        """Pw + w_q: the nearest feasible weights. It also stops rounding errors adding up."""
        return self.project(w).add_(self.quiescent)

    def scaled(self, v: Tensor) -> Tensor:
        """The multiple of v [trials, m] that has the gain γ toward a; w_q if v has none."""
        look = self.basis[:, 0]
        heard = tensors.inner(look, v).unsqueeze(-1)
        wanted = tensors.inner(look, self.quiescent).unsqueeze(-1)
        return torch.where(heard == 0, self.quiescent, v * (wanted / heard))

    def minimize(self, factor: Tensor) -> Tensor:
        """The feasible w of least wᴴRw, from the Cholesky factor [trials, m, m] of R."""
        exact = self.to(factor.dtype)
        solved = tensors.solve_factored(factor, exact.basis.mT)
        gram, _ = torch.linalg.cholesky_ex(exact.basis.conj() @ solved)
        response = exact.basis.conj() @ exact.quiescent.unsqueeze(-1)
        return (solved @ tensors.solve_factored(gram, response)).squeeze(-1).to(self.basis.dtype)


def factor_covariance(covariance: Tensor, sensors: int, loading: float = 0.0) -> Tensor:
    """Check a user's covariance [..., m, m], and factor it in double precision at unit power."""
    if covariance.shape[-2:] != (sensors, sensors):
        raise ValueError(
            f"covariance must be [..., {sensors}, {sensors}] to fit the steering vectors; "
            f"got {list(covariance.shape)}"
        )
    require_finite(covariance, "covariance")
    scaled = tensors.loaded(covariance.to(torch.complex128), loading)
    factor, singular = tensors.cholesky(scaled)
    if covariance.is_meta:
        return factor
    if ((scaled - scaled.mH).abs() > 1e-3).any():
        raise ValueError("covariance must be Hermitian: average x·xᴴ, with the conjugate")
    if singular.any() or (tensors.mean_diagonal(covariance) <= 0).any():
        raise ValueError(SINGULAR)
    return factor


SINGULAR = (
    "the covariance is singular: there are fewer snapshots than sensors, or a channel is dead or "
    "repeated. Set loading above 0, or drop that channel"
)


@isolated
def lcmv_weights(
    covariance: Any, steering: Any, *, gamma: complex = 1.0, loading: float = 0.0
) -> Any:
    """w = R⁻¹C(CᴴR⁻¹C)⁻¹f, which for one steering vector is MVDR: [..., m, m] -> [..., m].

    `steering` is a vector [..., m] or `Constraints`. `loading` adds that share of the mean sensor
    power to the diagonal. The result has the covariance's kind, precision and device.
    """
    require("loading", loading, learnable(NOT_NEGATIVE))
    matrices = as_tensor(covariance, "covariance")
    constraints = as_constraints(steering, gamma, matrices.shape[-1] if matrices.ndim else None)
    m = constraints.sensors
    factor = factor_covariance(matrices, m, loading)
    leading = broadcast(factor.shape[:-2], constraints.leading)
    feasible = FeasibleSet.of(constraints, leading).to(factor.device)
    weights = feasible.minimize(factor.expand(*leading, m, m).reshape(-1, m, m))
    dtype = torch.promote_types(matrices.dtype, torch.complex64)
    return tensors.like(covariance, weights.reshape(*leading, m).to(dtype))
