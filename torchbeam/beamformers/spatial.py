"""Weights from a spatial spectrum with the wanted signal cut out, for a calibrated array."""

import math
from functools import cached_property
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import aperture, line_azimuth
from torchbeam.beamformers.coarray import along_waves, lag_tables, sum_of_waves
from torchbeam.beamformers.told_the_array import ToldTheArray
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet

# Directions that w_q passes this well are the look direction, as far as the array can tell.
_MAIN_LOBE = 0.8
# Keeps a covariance built from a few grid points invertible.
_FLOOR = 1e-9
# In directions.
_LARGE_GRID = 4096
_MOST_GRID_ENTRIES = 1 << 26  # of the steering vectors: 1 GB, before any trial's own work


def grid_covariance(powers: Tensor, state: State) -> Tensor:
    """The Cholesky factor of Σ p·ggᴴ at unit power: [trials, G] -> [trials, m, m].

    The spectrum's lowest level enters as white noise of the same total power. For a line at half
    a wavelength that changes nothing. A plane has directions that no wave from one elevation
    reaches, and the weights would otherwise grow without limit along them.
    """
    lowest, grid = powers.amin(-1), state["grid"][0]
    covariance = sum_of_waves(powers - lowest[:, None], state)
    tensors.add_to_diagonal(covariance, lowest * (len(grid) / grid.shape[1]))
    return torch.linalg.cholesky_ex(tensors.loaded(covariance, _FLOOR))[0]


def inverse_on_grid(factor: Tensor, state: State, loading: float = _FLOOR) -> Tensor:
    """gᴴR⁻¹g from the factor of an R with this `loading`: [trials, m, m] -> [trials, G]."""
    if "lag" in state and loading >= _FLOOR:  # With less, the sum over an inverse cancels badly.
        inverse = tensors.whiten(factor, tensors.identity_like(factor).expand_as(factor))
        return along_waves(inverse.mH @ inverse, state)
    return tensors.norm(tensors.whiten(factor, state["grid"][0].T).mT).square()


class Spatial(ToldTheArray):
    """Models the scene as plane waves from a grid of azimuths at one elevation."""

    sector_deg: float
    oversampling: float
    elevation_deg: Any  # a number, or "auto" as for the array
    least_directions: ClassVar[int] = 128  # for a line; other arrays have twice as many

    def check(self, feasible: FeasibleSet) -> None:
        super().check(feasible)
        if self.points_a_beamwidth() * self.beamwidths() * feasible.sensors > _MOST_GRID_ENTRIES:
            raise ValueError(
                f"array: it spans {aperture(self.array):.3g} wavelengths, too many for a grid of "
                "directions; check its spacing, or lower oversampling"
            )

    def points_a_beamwidth(self) -> float:
        return self.oversampling

    def beamwidths(self) -> float:
        """How many the grid spans."""
        span = 2 * math.pi if line_azimuth(self.array) is None else 2
        return span * (aperture(self.array) + 0.5)

    @cached_property
    def _directions(self) -> tuple[Tensor, float]:
        """Azimuths, `oversampling` to a beamwidth, and their elevation."""
        axis = line_azimuth(self.array)
        across = self.points_a_beamwidth() * (aperture(self.array) + 0.5)
        if axis is None:
            count = max(2 * self.least_directions, math.ceil(2 * math.pi * across))
            return torch.arange(count, device="cpu").double() * 360 / count, self.elevation_deg
        # A line senses only the cosine of the angle to its axis, whatever the elevation.
        count = max(self.least_directions, math.ceil(2 * across))
        cosines = (2 * torch.arange(count, device="cpu").double() + 1) / count - 1
        return axis + cosines.acos().rad2deg(), 0.0

    def grid_around_look(self, feasible: FeasibleSet) -> tuple[Tensor, Tensor, Tensor]:
        """The grid [G, m], its distances from the look in degrees, and w_q's relative gains."""
        exact, (azimuths, elevation) = feasible.to(torch.complex128), self._directions
        grid = self.array.steering(azimuths, elevation).detach().to(exact.basis.device)
        azimuths = azimuths.to(grid.device)
        look = azimuths[(exact.basis[:, 0].conj() @ grid.T).abs().argmax(-1, keepdim=True)]
        passed = tensors.squared(exact.quiescent.conj() @ grid.T)
        return (
            grid,
            ((azimuths - look + 180) % 360 - 180).abs(),
            passed / passed.amax(-1, keepdim=True),
        )

    def constants(self, feasible: FeasibleSet) -> State:
        grid, offsets, passed = self.grid_around_look(feasible)
        return {
            "grid": grid[None],
            "protected": (offsets <= self.sector_deg) | (passed >= _MAIN_LOBE),
        } | self._lag_tables(grid)

    def _lag_tables(self, grid: Tensor) -> State:
        """Only where pairs share their lags, since the plain sums are the more exact."""
        tables = lag_tables(self.array.positions, grid)
        pays = tables and tables["lag_table"].shape[-1] <= self.array.sensors**2
        return tables if pays else {}

    def scratch_bytes(self, sensors: int) -> int:
        directions = len(self._directions[0])
        # Where so large a grid is summed over lags, no trial holds it for each sensor.
        is_by_lags = directions > _LARGE_GRID and self._sums_over_lags
        return 16 * ((1 if is_by_lags else sensors) * 4 * directions + 5 * sensors**2)

    @cached_property
    def _sums_over_lags(self) -> bool:
        is_exact_enough = getattr(self, "loading", _FLOOR) >= _FLOOR
        return is_exact_enough and bool(self._lag_tables(self.array.steering(*self._directions)))

    def weights_from(self, powers: Tensor, state: State, feasible: FeasibleSet) -> Tensor:
        """LCMV against the spectrum `powers`, with its lowest level in the protected sector."""
        unwanted = torch.where(state["protected"], powers.amin(-1, keepdim=True), powers)
        return feasible.minimize(grid_covariance(unwanted, state))
