from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import BuiltIn, Snapshot
from torchbeam.beamformers.steps import first_level
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import FORGETTING, REGULARIZATION


def _absorb(root: Tensor, v: Tensor, forgetting: Tensor | float) -> tuple[Tensor, Tensor]:
    """Potter's update of S, given v = Sᴴz. Returns S and the gain k·Qz."""
    gain = (tensors.norm(v).square() + forgetting).reciprocal()
    g = tensors.combine(v, root)
    shrink = gain / (1 + (forgetting * gain).sqrt())
    return tensors.subtract_outer(root, v.conj() * shrink.unsqueeze(-1), g), g * gain.unsqueeze(-1)


class RlsRecursion(BuiltIn):
    """Constrained RLS, kept stable in single precision.

    It runs on z = Bᴴx, where B is an orthonormal basis of the weights' free directions, so the
    constraints cannot drift. It stores a square root S of Q = SSᴴ (columns as the rows of
    `root`), so Q is Hermitian and positive semidefinite whatever the rounding.
    """

    forgetting: float
    regularization: float
    in_place: ClassVar[tuple[str, ...]] = ("root",)
    # With forgetting, Q grows without limit in any direction that the data never visits. Its
    # diagonal is held to this multiple of its starting value; ordinary noise keeps it far below.
    ceiling: ClassVar[float] = 1e6
    search = {"regularization": REGULARIZATION, "forgetting": FORGETTING}

    def constants(self, feasible: FeasibleSet) -> State:
        columns = feasible.basis.mT.to(torch.complex128)
        free = torch.linalg.qr(columns.detach(), mode="complete")[0][..., feasible.count :]
        if columns.requires_grad:
            # A complete QR has no gradient. Projecting changes no value, and gives the right one.
            free = free - columns @ (columns.mH @ free)
        return {"blocking": free.mT.to(feasible.basis).contiguous()}

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        w, free = feasible.quiescent, feasible.sensors - feasible.count
        return {
            "w": w.expand(trials, -1),
            "free_w": w.new_zeros(trials, free),
            "root": torch.eye(free, dtype=w.dtype, device=w.device).expand(trials, -1, -1),
            "level": w.real.new_zeros(trials),
            "updates": torch.zeros(trials, dtype=torch.long, device=w.device),
        }

    def update(self, state: State, snapshot: Snapshot, feasible: FeasibleSet) -> State:
        level, audible = first_level(state["level"], snapshot.x)
        # In these units the loading ε is 1.
        unit = tensors.reciprocal(level) * (feasible.sensors / self.regularization) ** 0.5
        z = tensors.correlate(state["blocking"], snapshot.x) * unit.unsqueeze(-1)
        root, updates = state["root"], state["updates"] + audible
        root, gain = _absorb(root, tensors.correlate(root, z), self.forgetting)
        free_w = state["free_w"] - (snapshot.y.conj() * unit).unsqueeze(-1) * gain
        if tensors.fades(self.forgetting) and root.shape[-1]:
            # Silence carries no news, so it makes nothing older.
            growth = self.forgetting ** (-0.5 * audible.to(unit.dtype))
            scale = torch.mul if torch.is_grad_enabled() else Tensor.mul_
            root = torch.view_as_complex(
                scale(torch.view_as_real(root), growth[:, None, None, None])
            )
            root, free_w = self._limit_growth(root, free_w, updates)
        w = tensors.combine(free_w, state["blocking"]) + feasible.quiescent
        return {"w": w, "free_w": free_w, "root": root, "level": level, "updates": updates}

    def _limit_growth(self, root: Tensor, free_w: Tensor, updates: Tensor) -> tuple[Tensor, Tensor]:
        """Visit one diagonal entry of Q per update, and load it if it has passed the ceiling."""
        entry = (updates % root.shape[-1]).unsqueeze(-1)
        row = root.take_along_dim(entry.unsqueeze(-1), -1).squeeze(-1).conj()
        strength = (1 / self.ceiling - tensors.norm(row).pow(-2)).clamp_min(0).sqrt().unsqueeze(-1)
        root, gain = _absorb(root, row * strength, 1.0)
        return root, free_w - free_w.take_along_dim(entry, -1) * strength * gain


@dataclass(frozen=True)
class Rls(RlsRecursion):
    """Constrained recursive least squares. From Q = P/ε, with g = Qx and k = 1/(λ + xᴴg):

        w ← w − k·y*·g        Q ← (Q − k·ggᴴ)/λ

    `forgetting` is λ; at 1 this is SMI on Σxxᴴ + εI. ε is `regularization` times the mean sensor
    power of the first snapshot that is not silent, so the data's scale does not matter.

    There is no JIO-RLS here, because the form that we know is this. Its exact step for the
    projection gives T = w·āᴴ with these very weights w, which has rank one, so Tw̄ = w at any rank.
    """

    forgetting: float = 1.0
    regularization: float = 30.0
    _rules = RULES["Rls"]
    differentiable = True

    @property
    def title(self) -> str:
        return "RLS" if self.forgetting == 1 else f"RLS, λ = {self.forgetting:g}"
