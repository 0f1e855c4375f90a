import math
from dataclasses import dataclass
from typing import ClassVar, Literal, cast

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import Array
from torchbeam.beamformers.calibrating.beam import form_beam, unit
from torchbeam.beamformers.calibrating.model import (
    FLOOR,
    Model,
    Sample,
    covariance_of,
    fit_model,
    sample_of,
)
from torchbeam.beamformers.calibrating.polish import polish, separate
from torchbeam.beamformers.calibrating.screening import screen
from torchbeam.beamformers.coarray import lag_tables
from torchbeam.beamformers.refitting import Refitting
from torchbeam.beamformers.spatial import Spatial
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.settings.parameters import RULES
from torchbeam.settings.ranges import SECTOR_DEG

_GROWTH, _LATER_GROWTH, _LATER = 1.15, 1.4, 100
_LEAST_SIGMAS, _SIGMAS_PER_LOG = 3.0, 3.0
_YOUNG_MODEL = 8.0  # A model fitted to n snapshots misses new ones by this over n.
_SETTLING_SNAPSHOTS = 100
_DIP_SHARE = 1.5
_TOP_OF_BEAM, _FOOT_OF_BEAM, _MARGIN = 0.95, 0.1, 2.0
_ASSUMED_SNAPSHOTS_PER_SENSOR = 100


def _whitener(sample: Sample, model: Model, state: State) -> tuple[Tensor, Tensor]:
    """K, with KᴴK = W ∝ DᴴQ⁻¹D such that t has a mean of 1; and t's variance for one snapshot."""
    factor = torch.linalg.cholesky_ex(covariance_of(model.powers, model.noise, sample, state))[0]
    whitener = tensors.whiten(factor, torch.diag_embed(model.corrections))
    white = whitener @ sample.covariance @ whitener.mH
    mean, m = tensors.mean_diagonal(white), white.shape[-1]
    variance = (tensors.norm(white.flatten(1)) / (m * mean)) ** 2 - 1 / sample.snapshots
    return whitener * mean.rsqrt()[:, None, None], variance.clamp_min(1 / m)


@dataclass(frozen=True)
class SelfCalibrating(Spatial, Refitting):
    """Our beamformer for scenes that one knows little about. It needs only the nominal `array`.

    It fits plane waves and an error for each sensor to the covariance together. The source within
    `sector_deg` of the look direction, or failing that within twice as much, is the wanted one;
    the weights pass it as the sensors really hear it, with gain γ, and null the other waves. So
    wᴴa = γ holds only as far as a is that source's true signature.

    Every snapshot enters the covariance. The fit is the costly step, and is what `updated` marks.
    It is made when the covariance has grown by 15%, or by 40% past 100 snapshots. It is also made
    when 7 snapshots are too loud for the model: t = Σ xᴴWx/(7m) is then far above 1, and the old
    covariance is shrunk by t⁻². One constraint only.

    >>> former = SelfCalibrating(Array.ula(8))
    """

    array: Array | Literal["auto"]
    sector_deg: float = 2.5
    elevation_deg: float | Literal["auto"] = 0.0
    oversampling = 8.0
    least_directions: ClassVar[int] = 256
    period: ClassVar[int] = 7
    _rules = RULES["SelfCalibrating"]
    search = {"sector_deg": SECTOR_DEG}

    @property
    def title(self) -> str:
        return "Self-calibrating"

    def check(self, feasible: FeasibleSet) -> None:
        super().check(feasible)
        if feasible.count > 1:
            raise ValueError(
                f"constraints: SelfCalibrating takes one steering vector, not {feasible.count} "
                "constraints, and finds the nulls itself; use Smi or Rls"
            )

    def constants(self, feasible: FeasibleSet) -> State:
        grid, offsets, passed = self.grid_around_look(feasible)
        sector = (offsets <= self.sector_deg) | (passed >= _TOP_OF_BEAM)
        margin = (offsets <= _MARGIN * self.sector_deg) & (passed >= _FOOT_OF_BEAM) & ~sector
        tables = lag_tables(cast(Array, self.array).positions, grid)
        return {"grid": grid[None], "sector": sector, "margin": margin} | tables

    def scratch_bytes(self, sensors: int) -> int:
        return 16 * sensors * 4 * sensors

    def start(self, feasible: FeasibleSet, trials: int) -> State:
        m = feasible.sensors
        square = feasible.quiescent.new_zeros(trials, m, m, dtype=torch.complex128)
        counts = ("weight", "squared_weight", "fitted_weight", "dips", "variance")
        return super().start(feasible, trials) | {
            "covariance": square,
            "whitener": square,
            "corrections": torch.ones_like(square[:, 0]),
            "calm": torch.full_like(square[:, 0, 0].real, _SETTLING_SNAPSHOTS),
            **dict.fromkeys(counts, square[:, 0, 0].real),
        }

    def watch(self, state: State, periods: Tensor) -> tuple[Tensor, State]:
        parts = torch.view_as_real(periods).flatten(-2)
        heard = (torch.linalg.vector_norm(parts, dim=-1) != 0).sum(-1).double()
        white = torch.view_as_real(periods.flatten(1, 2) @ state["whitener"].mT).view(
            *heard.shape, -1
        )
        t = torch.linalg.vector_norm(white, dim=-1).square() / (
            heard.clamp_min(1) * periods.shape[-1]
        )
        after = state["weight"].unsqueeze(-1) + heard.cumsum(-1)
        before = (after - heard).clamp_min(1)
        # The longer the scene has stood, the less may chance be allowed to throw it away.
        sigmas = (_SIGMAS_PER_LOG * (before / self.period).log()).clamp_min(_LEAST_SIGMAS**2).sqrt()
        third = (state["variance"].unsqueeze(-1) / heard.clamp_min(1)).sqrt() / 3
        alarm = (
            t > (1 - third**2 + sigmas * third) ** 3 + _YOUNG_MODEL / before
        )  # a gamma's quantile
        fitted = state["fitted_weight"].unsqueeze(-1)
        grown = after >= fitted * torch.full_like(fitted, _GROWTH).masked_fill(
            fitted > _LATER, _LATER_GROWTH
        )
        return (alarm | grown | t.isnan()) & (heard > 0) & state["w"][:, :1].isfinite(), {
            "t": t,
            "heard": heard,
            "alarm": alarm,
        }

    def absorb(self, state: State, periods: Tensor, notes: State) -> State:
        t, heard, alarm, m = notes["t"], notes["heard"], notes["alarm"][:, -1], periods.shape[-1]
        earlier, last = periods[:, :-1].flatten(1, 2), periods[:, -1]
        dips = (
            (1 - t).clamp_min(0).square()
            * heard.square()
            * (state["fitted_weight"] > 2 * m).unsqueeze(-1)
        )
        weight = state["weight"] + heard[:, :-1].sum(-1)
        keep = torch.where(alarm, torch.maximum(t[:, -1] ** -2, m / weight).clamp_max(1), 1)
        covariance = state["covariance"]  # It is large, and so changed in place.
        if earlier.shape[1]:
            covariance.baddbmm_(earlier.mT, earlier.conj())
        torch.view_as_real(covariance).mul_(keep[:, None, None, None])
        covariance.baddbmm_(last.mT, last.conj())
        return {
            "weight": keep * weight + heard[:, -1],
            "squared_weight": keep**2 * (state["squared_weight"] + heard[:, :-1].sum(-1))
            + heard[:, -1],
            "dips": keep * (state["dips"] + dips.sum(-1)),
            "calm": torch.where(alarm, 0, state["calm"] + heard.sum(-1)),
        }

    def primed(self, covariance: Tensor, snapshots: int | None) -> State:
        count = snapshots or _ASSUMED_SNAPSHOTS_PER_SENSOR * covariance.shape[-1]
        weight = torch.full_like(covariance[:, 0, 0].real, count)
        return {"covariance": count * covariance, "weight": weight, "squared_weight": weight}

    def refit(self, state: State, feasible: FeasibleSet) -> State:
        exact, weight = feasible.to(torch.complex128), state["weight"].clamp_min(1)
        level = tensors.mean_diagonal(state["covariance"]) / weight
        # One NaN would make the eigensolver fail for every trial.
        usable = torch.where(level.isfinite()[:, None, None], state["covariance"], 0)
        usable = tensors.loaded(usable, FLOOR)
        effective = weight**2 / state["squared_weight"].clamp_min(1)
        gains, hearing = screen(usable, effective)
        sample = sample_of(usable * gains.unsqueeze(-1) * gains.unsqueeze(1), effective, hearing)
        look = unit(exact.basis[:, 0] * hearing)
        model = fit_model(sample, state)
        beam = form_beam(sample, model, look, state)
        w = polish(sample, model, beam, state["calm"] >= _SETTLING_SNAPSHOTS)
        gain = tensors.inner(look, exact.quiescent) / tensors.norm(exact.basis[:, 0] * hearing) ** 2
        w = gains * separate(sample, beam, w, look) * gain.unsqueeze(-1)

        whitener, in_theory = _whitener(sample, model, state)
        # Data that is bursty or oversampled varies more, which shows in how far t dips.
        variance = torch.maximum(in_theory, _DIP_SHARE * state["dips"] / weight)
        return {
            "w": torch.where(level.isfinite().unsqueeze(-1), w, math.nan).to(feasible.basis.dtype),
            "whitener": whitener * (gains * tensors.reciprocal(level).sqrt()[:, None]).unsqueeze(1),
            "corrections": torch.where(hearing > 0, model.corrections * gains, 1),
            "fitted_weight": state["weight"].clone(),
            "variance": variance,
        }
