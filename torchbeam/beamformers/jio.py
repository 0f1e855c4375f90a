"""Joint iterative optimization: the starts and the two gradient steps, (11) and (12)."""

from typing import ClassVar, Literal

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet

Init = Literal["subarray", "identity"]
START_TITLES = {"subarray": "subarray start", "identity": "Table 1 start"}
# Singular values of TᴴC below this are directions that the filter bank does not hear.
_UNHEARD = 1e-5


class Jio(BuiltIn):
    """w = T·w̄. The state holds T's columns as the rows of `bank`, [trials, r, m]."""

    rank: int
    init: Init
    in_place: ClassVar[tuple[str, ...]] = ("bank",)

    def step_sizes(
        self, snapshot: Snapshot, reduced_w: Tensor, free: Tensor, reduced_free: Tensor
    ) -> tuple[Tensor, Tensor]:
        """μ_T·y* and μ_w̄·y*, each [trials], given w̄, Px and P̄x̄."""
        raise NotImplementedError

    def _first_bank(self, feasible: FeasibleSet) -> Tensor:
        quiescent, m = feasible.quiescent, feasible.sensors
        sensor = torch.arange(m, device=quiescent.device)
        column = torch.arange(self.rank, device=quiescent.device).unsqueeze(-1)
        if self.init == "identity":
            return (sensor == column).to(quiescent.dtype).expand(len(quiescent), -1, -1)
        # w_q is along a for one constraint, and keeps the start feasible for several.
        bank = quiescent.unsqueeze(1) * (sensor * self.rank // m == column)
        return bank * tensors.reciprocal(tensors.norm(bank)).unsqueeze(-1)

    def _reduced_constraints(self, feasible: FeasibleSet) -> tuple[Tensor, Tensor]:
        """For C̄ = TᴴC: the columns of P̄ as rows, and the shortest w̄ with C̄ᴴw̄ = f."""
        exact = feasible.to(torch.complex128)
        reduced = self._first_bank(exact).conj() @ exact.basis.mT
        inverse = torch.linalg.pinv(reduced, atol=_UNHEARD, rtol=0)
        projector = tensors.identity_like(reduced @ inverse) - (reduced @ inverse).mT
        shortest = tensors.combine(tensors.correlate(exact.basis, exact.quiescent), inverse.conj())
        return projector.to(feasible.basis), shortest.to(feasible.basis)

    def check(self, feasible: FeasibleSet) -> None:
        super().check(feasible)
        if feasible.count >= max(self.rank, 2):
            raise ValueError(
                f"rank must be above the number of constraints, {feasible.count}, or the "
                f"reduced-rank filter cannot adapt; got {self.rank}"
            )
        if feasible.basis.is_meta:
            return
        w = tensors.combine(self._reduced_constraints(feasible)[1], self._first_bank(feasible))
        if (tensors.norm(feasible.restore(w) - w) > 1e-3 * tensors.norm(feasible.quiescent)).any():
            raise ValueError(
                f"init={self.init} cannot meet the constraints with the first {self.rank} sensors "
                "alone; use init=subarray or a higher rank"
            )

    def constants(self, feasible: FeasibleSet) -> State:
        # T only ever moves along Px, and CᴴP = 0, so C̄ stays as it starts.
        return {"reduced_projector": self._reduced_constraints(feasible)[0]}

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        bank, reduced_w = self._first_bank(feasible), self._reduced_constraints(feasible)[1]
        return {
            "bank": bank.expand(trials, -1, -1),
            "reduced_w": reduced_w.expand(trials, -1),
            "w": tensors.combine(reduced_w, bank).expand(trials, -1),
        }

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        bank, reduced_w = state["bank"], state["reduced_w"]
        free = feasible.project(snapshot.x)
        reduced_x = tensors.correlate(bank, snapshot.x)
        reduced_free = tensors.combine(reduced_x, state["reduced_projector"])
        bank_step, filter_step = self.step_sizes(snapshot, reduced_w, free, reduced_free)
        shares = bank_step.unsqueeze(-1) * reduced_w.conj()
        bank = tensors.subtract_outer(bank, shares, free)
        reduced_w = torch.addcmul(reduced_w, filter_step.unsqueeze(-1), reduced_free, value=-1)
        w = feasible.restore(tensors.combine(reduced_w, bank))
        return {"bank": bank, "reduced_w": reduced_w, "w": w}
