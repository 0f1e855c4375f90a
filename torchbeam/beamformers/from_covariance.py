from dataclasses import KW_ONLY, dataclass

import torch
from torch import Tensor

from torchbeam.beamformers.base import is_shipped
from torchbeam.beamformers.blockwise import CovarianceBased
from torchbeam.beamformers.sample import Sample, Sums
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES


@dataclass(frozen=True)
class FromCovariance(CovarianceBased):
    """A method that is one function of the sample covariance. A subclass defines `weights_from`.

    It is called only where weights are read, and for any batch of rows: some of the trials, or
    several instants of each. So it must treat each row alone, and keep nothing between calls.
    `forgetting` and `refresh` are as in `Smi`.

    >>> @dataclass(frozen=True)
    ... class Loaded(FromCovariance):
    ...     level: float = 10.0
    ...     def weights_from(self, sample, feasible):
    ...         loading = self.level * sample.eigenvalues[:, -1, None, None]
    ...         loaded = sample.covariance + loading * torch.eye(feasible.sensors).to(loading)
    ...         v = torch.linalg.solve(loaded, feasible.steering[:, :, None])
    ...         return feasible.scaled(v[:, :, 0])
    """

    _: KW_ONLY
    forgetting: float = 1.0
    refresh: int = 1
    _rules = RULES["FromCovariance"]

    @property
    def keeps_counts(self) -> bool:
        return True

    def weights_from(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        """w, as [trials, m]. `feasible` is in complex128, as the sample is."""
        raise ValueError(f"{type(self).__name__} must define weights_from(sample, feasible)")

    def solve(self, state: State, feasible: FeasibleSet) -> State:
        return self.solve_shared(Sums(state), state, feasible)

    def solve_shared(self, sums: Sums, state: State, feasible: FeasibleSet) -> State:
        exact = feasible.to(torch.complex128)
        if is_shipped(self):
            w = self.weights_from(Sample(sums, is_copied=False), exact)
        else:
            w = self._checked_weights(Sample(sums, is_copied=True), exact.copy())
        shape = state["covariance"].shape[:2]
        if not (isinstance(w, Tensor) and w.is_complex() and w.shape in (shape, (1, shape[1]))):
            got = f"{list(w.shape)} of {w.dtype}" if isinstance(w, Tensor) else type(w).__name__
            raise ValueError(
                f"{type(self).__name__}.weights_from must return a complex tensor [trials, m], "
                f"here {list(shape)}; got {got}"
            )
        return {"w": w.to(feasible.basis.dtype).expand(shape).contiguous()}

    def _checked_weights(self, sample: Sample, feasible: FeasibleSet) -> Tensor:
        try:
            return self.weights_from(sample, feasible)
        except torch.linalg.LinAlgError as error:
            raise ValueError(
                f"{type(self).__name__}.weights_from failed at snapshot {sample.snapshots}: "
                f"{error} Before {feasible.sensors} snapshots the covariance is singular; load it, "
                "or return feasible.quiescent until then"
            ) from error
