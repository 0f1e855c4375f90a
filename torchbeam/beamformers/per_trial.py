import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.from_covariance import FromCovariance
from torchbeam.beamformers.sample import Sample
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES


@dataclass(frozen=True)
class PerTrial(FromCovariance):
    """An existing function `w = function(R, a, **settings)`, in NumPy and for one trial.

    R [m, m] is the mean of xxᴴ and a [m] the steering vector, both in complex128 and the function's
    to change. Its w is taken as it is, times γ* if the gain asked for is γ. It is not called before
    `least_snapshots`, and the weights are delay-and-sum's until then. One constraint only.

    >>> def loaded(R, a, level):
    ...     return np.linalg.solve(R + level * np.eye(len(a)), a)
    >>> former = PerTrial(loaded, {"level": 1.0})
    """

    function: Callable[..., Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    least_snapshots: int = 1
    is_batched: ClassVar[bool] = False
    _rules = RULES["PerTrial"]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise ValueError(f"function must be one, as in w = f(R, a); got {self.function!r}")

    @property
    def title(self) -> str:
        return getattr(self.function, "__name__", "PerTrial")

    def check(self, feasible: FeasibleSet) -> None:
        feasible.require_one(self)

    def weights_from(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        if sample.snapshots < self.least_snapshots:
            return feasible.quiescent
        covariances = sample.covariance.cpu().numpy()
        looks = feasible.steering.expand(len(covariances), -1).numpy(force=True)
        weights = np.full(looks.shape, np.nan, complex)
        for row, (covariance, look) in enumerate(zip(covariances, looks, strict=True)):
            if np.isfinite(covariance).all():  # Or the trial has diverged, by no fault of its.
                where = f"trial {sample.first_trial + row}, snapshot {sample.snapshots}"
                weights[row] = self._call(covariance, look.copy(), where, sample.snapshots)
        response = tensors.inner(feasible.steering, feasible.quiescent).unsqueeze(-1)
        return torch.from_numpy(weights).to(response.device) * response

    def _call(self, covariance: np.ndarray, look: np.ndarray, where: str, count: int) -> np.ndarray:
        m = len(look)
        remedy = f". R is singular before {m} snapshots; to wait, set least_snapshots={m}"
        remedy = remedy if count < m else ""
        try:
            returned = self.function(covariance, look, **self.settings)
        except Exception as error:
            # The first frame is this one, and the second the user's.
            frame = traceback.extract_tb(error.__traceback__)[:2][-1]
            raise ValueError(
                f"{self.title} failed at {where}, in line {frame.lineno} of {frame.filename}: "
                f"{type(error).__name__}: {error}{remedy}"
            ) from error
        w = np.asarray(returned)
        if w.dtype.kind not in "iufc" or w.shape not in ((m,), (m, 1), (1, m)):
            got = f"an array {list(w.shape)}" if w.dtype.kind in "iufc" else repr(returned)[:60]
            raise ValueError(
                f"{self.title} must return {m} weights; at {where} it gave {got}{remedy}"
            )
        return w.ravel()
