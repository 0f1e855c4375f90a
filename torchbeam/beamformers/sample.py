"""The sample covariance as a method sees it. Methods that run together share what is costly."""

import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.bounds import State

# A power that forgetting has let fall so far has no digits left.
_SILENCE = 1e-290
_T = TypeVar("_T")


class _Once(Generic[_T]):
    """For `functools.cached_property`, whose lock in Python 3.11 makes all threads take turns."""

    def __init__(self, make: Callable[[Any], _T]) -> None:
        self._make = make
        self.__doc__ = make.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> _T:
        if owner is None:
            return self  # type: ignore[return-value]
        value = vars(owner)[self._make.__name__] = self._make(owner)
        return value


class CountsDiffer(BaseException):
    """Several refreshes are being solved as one batch, so no one number of snapshots holds.

    The engine then solves them one by one. It is no Exception, so that no user's handler takes it.
    """


class Sums:
    """Σ λ^age·xxᴴ of a batch, with its decomposition once anyone has asked for it."""

    def __init__(self, state: State, first_trial: int = 0, is_eigen_shared: bool = False) -> None:
        self.state = state
        self.first_trial = first_trial
        # Whether others will decompose it, so that a method with a choice may as well use that.
        self.is_eigen_shared = is_eigen_shared
        self.eigen_seconds = 0.0
        self.eigen_readings = 0

    @_Once
    def _eigen(self) -> tuple[Tensor, Tensor]:
        began = time.perf_counter()
        covariance = tensors.loaded(self.state["covariance"], 0.0)
        # One NaN would make the eigensolver fail for every trial. The values keep it visible.
        is_lost = ~tensors.mean_diagonal(covariance).isfinite()
        # Of the negative, so that the largest comes first without a copy of the vectors.
        torch.view_as_real(covariance.neg_()).nan_to_num_(0, 0, 0)
        values, vectors = torch.linalg.eigh(covariance)
        values = values.neg().clamp_min(0).masked_fill(is_lost.unsqueeze(-1), torch.nan)
        self.eigen_seconds = time.perf_counter() - began
        return values, vectors

    def eigen(self) -> tuple[Tensor, Tensor]:
        """The values at a mean of 1, the largest first, and their vectors as columns."""
        self.eigen_readings += 1
        return self._eigen


class Sample:
    """What `FromCovariance.weights_from` is given. Each part is made only if it is read.

    A trial that has heard nothing but silence has the identity as its covariance.
    """

    def __init__(self, sums: Sums, is_copied: bool) -> None:
        """If it `is_copied`, whoever changes it harms no other method."""
        self._sums = sums
        self._is_copied = is_copied

    @_Once
    def _scale(self) -> tuple[Tensor, Tensor]:
        """What turns the sum into the mean; and 1 for a silent trial, else 0."""
        is_silent = tensors.mean_diagonal(self._sums.state["covariance"]) < _SILENCE
        return tensors.reciprocal(self.effective_snapshots), is_silent.double()

    @_Once
    def covariance(self) -> Tensor:
        """[trials, m, m] in complex128: the mean of xxᴴ, weighted by the forgetting."""
        to_mean, silence = self._scale
        parts = torch.view_as_real(self._sums.state["covariance"]) * to_mean[:, None, None, None]
        return tensors.add_to_diagonal(torch.view_as_complex(parts), silence)

    @_Once
    def eigenvalues(self) -> Tensor:
        """[trials, m], of `covariance`: the largest first, and none below 0."""
        to_mean, silence = self._scale
        power = tensors.mean_diagonal(self._sums.state["covariance"]) * to_mean + silence
        return self._sums.eigen()[0] * power.unsqueeze(-1)

    @_Once
    def eigenvectors(self) -> Tensor:
        """[trials, m, m]: column k goes with eigenvalue k."""
        vectors = self._sums.eigen()[1]
        return vectors.clone() if self._is_copied else vectors

    @_Once
    def snapshots(self) -> int:
        """How many there have been. Reading it waits for the device."""
        first, last = self._sums.state["count"].aminmax()
        if first != last:
            raise CountsDiffer
        return round(first.item())

    @_Once
    def effective_snapshots(self) -> Tensor:
        """[trials]: Σ λ^age, which without forgetting is their number."""
        return self._sums.state["weight"].clone()

    @_Once
    def fourth_moment(self) -> Tensor:
        """[trials]: the mean of ‖x‖⁴."""
        return self._sums.state["fourth"] * self._scale[0]

    @property
    def first_trial(self) -> int:
        """The number of the first row's trial, for messages."""
        return self._sums.first_trial
