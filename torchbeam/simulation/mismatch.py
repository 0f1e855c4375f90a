"""Ways in which a wave is not the plane wave that the beamformers presume."""

import math

import torch
from torch import Tensor

from torchbeam.simulation.draws import Draws


def sensor_gains(draws: Draws, sensors: int, gain_db: float, phase_deg: float) -> Tensor:
    """[trials, 1, m]."""
    errors = draws.complex_normal(1, sensors)[0].unsqueeze(1)
    return torch.polar(
        10 ** (errors.real.double() * gain_db / 20), errors.imag.double() * math.radians(phase_deg)
    )


def wavefronts(draws: Draws, waves: int, sensors: int, step_deg: float) -> Tensor:
    """[trials, waves, m]: each wave's phase takes a random step from one sensor to the next."""
    steps = draws.complex_normal(1, waves * sensors)[0].real.double().unflatten(1, (waves, sensors))
    phase = (steps * math.radians(step_deg)).cumsum(-1)
    return torch.exp(1j * (phase - phase.mean(-1, keepdim=True)))


def coupling_matrix(positions: Tensor, strength: float) -> Tensor:
    """[m, m]: `strength` between the closest sensors, falling as a spherical wave does."""
    distances = (positions[:, None] - positions).norm(dim=-1)
    apart = torch.where(distances > 0, distances, torch.inf)
    coupled = torch.polar(strength * apart.amin() / apart, -2 * math.pi * distances)
    return coupled + torch.eye(len(positions), device=positions.device)


def displacements(draws: Draws, sensors: int, deviation: float) -> Tensor:
    """[trials, m, 3], in wavelengths: how far each sensor lies from its nominal place."""
    return deviation * draws.complex_normal(1, 3 * sensors)[0].real.double().unflatten(1, (-1, 3))


def steering_errors(draws: Draws, sensors: int, mean_square: float) -> Tensor:
    """[trials, 1, m]: circular Gaussian vectors whose squared length has this mean."""
    errors = draws.complex_normal(1, sensors)[0].to(torch.complex128).unsqueeze(1)
    return errors * math.sqrt(mean_square / (2 * sensors))
