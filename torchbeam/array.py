"""Sensor positions and steering vectors."""

import math
from typing import Any

import torch
from torch import Tensor

from torchbeam.runtime.isolation import isolated
from torchbeam.settings.checks import COUNT, POSITIVE, learnable, one_of, require
from torchbeam.tensors import as_tensor, require_finite

# Of the spacing. At half a wavelength that is under 1° of phase, and lets rounded positions pass.
_UNEVENNESS = 0.005


def _angles(azimuth_deg: Any, elevation_deg: Any) -> tuple[Tensor, Tensor]:
    azimuth = as_tensor(azimuth_deg, "azimuth_deg").double()
    elevation = as_tensor(elevation_deg, "elevation_deg").double().to(azimuth.device)
    require_finite(azimuth, "azimuth_deg")
    require_finite(elevation, "elevation_deg")
    azimuth, elevation = torch.broadcast_tensors(azimuth.deg2rad(), elevation.deg2rad())
    return azimuth, elevation


def _on_host(length: Any) -> Any:
    return length.cpu() if isinstance(length, Tensor) else length


def unit_vectors(azimuth: Tensor, elevation: Tensor) -> Tensor:
    """[..., 3], pointing at sources whose angles are in radians."""
    flat = elevation.cos()
    return torch.stack([flat * azimuth.cos(), flat * azimuth.sin(), elevation.sin()], -1)


def direction(azimuth_deg: Any, elevation_deg: Any = 0.0) -> Tensor:
    """`unit_vectors` for a user's angles in degrees."""
    return unit_vectors(*_angles(azimuth_deg, elevation_deg))


def plane_waves(positions: Tensor, pointing: Tensor) -> Tensor:
    """exp(+j2π p·u)/√m: [m, 3] and [..., 3] -> [..., m]."""
    phase = 2 * math.pi * pointing @ positions.T
    return torch.polar(torch.full_like(phase, len(positions) ** -0.5), phase)


class Array:
    """Sensors at `positions`, [m, 3], in wavelengths.

    Azimuth counts from +x toward +y, and elevation from the x-y plane toward +z.

    >>> Array.ula(8).steering([60.0, 90.0]).shape
    torch.Size([2, 8])
    """

    @isolated
    def __init__(self, positions: Any) -> None:
        given = as_tensor(positions, "positions")
        if given.ndim != 2 or given.shape[1] != 3 or not len(given) or given.is_complex():
            raise ValueError(f"positions must be real, [sensors, 3]; got {list(given.shape)}")
        require_finite(given, "positions")
        self.positions = given.to("cpu", torch.float64, copy=True)

    @classmethod
    def ula(cls, sensors: int, spacing: float = 0.5) -> "Array":
        """A line with sensor n at x = −n·spacing, so that 90° is broadside."""
        require("sensors", sensors, COUNT)
        return cls.rectangular(1, sensors, spacing)

    @classmethod
    @isolated
    def rectangular(cls, rows: int, columns: int, spacing: float = 0.5) -> "Array":
        """A grid, numbered row by row, at x = −column·spacing and y = −row·spacing."""
        require("rows", rows, COUNT)
        require("columns", columns, COUNT)
        require("spacing", spacing, learnable(POSITIVE))
        index = torch.arange(rows * columns, dtype=torch.float64)
        return cls(
            -_on_host(spacing) * torch.stack([index % columns, index // columns, 0 * index], -1)
        )

    @classmethod
    @isolated
    def circular(cls, sensors: int, radius: float) -> "Array":
        """A ring in the x-y plane, with sensor n at azimuth 360°·n/sensors."""
        require("sensors", sensors, COUNT)
        require("radius", radius, learnable(POSITIVE))
        return cls(_on_host(radius) * direction(torch.arange(sensors).double() * 360 / sensors))

    @property
    def sensors(self) -> int:
        """Their number, m."""
        return len(self.positions)

    @isolated
    def steering(
        self, azimuth_deg: Any, elevation_deg: Any = 0.0, *, dtype: torch.dtype = torch.complex128
    ) -> Tensor:
        """exp(+j2π p·u)/√m for angles [...]: [..., m], of unit norm, on the azimuth's device."""
        pointing = direction(azimuth_deg, elevation_deg)
        return plane_waves(self.positions.to(pointing.device), pointing).to(dtype)

    @isolated
    def steering_derivative(
        self, azimuth_deg: Any, elevation_deg: Any = 0.0, *, order: int = 1
    ) -> Tensor:
        """The first or second derivative of `steering` by azimuth in radians, [..., m].

        Phase is measured from the array's centre. A zero response to this vector then flattens
        the beam's top wherever the origin of the positions lies.
        """
        require("order", order, one_of(1, 2))
        azimuth, elevation = _angles(azimuth_deg, elevation_deg)
        offsets = centred(self).to(azimuth.device).T
        scale = 2j * math.pi * elevation.cos().unsqueeze(-1)
        slope = scale * (direction(azimuth.rad2deg() + 90) @ offsets)
        curvature = -scale * (direction(azimuth.rad2deg()) @ offsets)
        factor = slope if order == 1 else curvature + slope.square()
        return factor * self.steering(azimuth_deg, elevation_deg)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and torch.equal(self.positions, other.positions)

    def __hash__(self) -> int:
        return hash(tuple(self.positions.flatten().tolist()))

    def __repr__(self) -> str:
        return f"Array({self.sensors} sensors)"


def centred(array: Array) -> Tensor:
    return array.positions - array.positions.mean(0)


def aperture(array: Array) -> float:
    """The diameter of the array about its centre, in wavelengths."""
    return 2 * float(centred(array).detach().norm(dim=-1).max())


def line_azimuth(array: Array) -> float | None:
    """The azimuth in [0°, 180°) of a horizontal line of sensors; None for any other shape."""
    offsets = centred(array).detach()
    farthest = offsets[offsets.norm(dim=-1).argmax()]
    azimuth = round(math.degrees(math.atan2(farthest[1], farthest[0])), 6) % 180
    axis = direction(azimuth)
    off_axis = (offsets - (offsets @ axis)[:, None] * axis).norm(dim=-1).max()
    return azimuth if off_axis < 1e-3 else None


def order_along_even_line(array: Array) -> Tensor | None:
    """The sensors from one end to the other; None unless they are evenly spaced on a line."""
    offsets = centred(array).detach()
    farthest = offsets[offsets.norm(dim=-1).argmax()]
    order = (offsets @ farthest).argsort(stable=True)
    line = offsets[order]
    step = (line[-1] - line[0]) / max(array.sensors - 1, 1)
    even = line[0] + step * torch.arange(array.sensors, device=line.device).unsqueeze(-1)
    return order if (line - even).norm(dim=-1).max() <= _UNEVENNESS * step.norm() else None


def faces_up(positions: Tensor) -> bool:
    """Whether the sensors are a roughly level plane, and so cannot tell above from below."""
    offsets = positions - positions.mean(0)
    normal = torch.linalg.eigh(offsets.T @ offsets).eigenvectors[:, 0]
    return bool(abs(normal[2]) > 0.9 and (offsets @ normal).std() < 0.1)


def about_its_centre(array: Array) -> Array:
    return Array(centred(array))


def is_origin_outside(array: Array) -> bool:
    """As a room's corner or a map's zero is. Such an origin is no place to listen from."""
    return float(array.positions.mean(0).norm()) > aperture(array)
