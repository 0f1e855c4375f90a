"""Where the sources are.

The start of a sound reaches the array before its echoes. So a point in time and frequency votes if
it is loud, has just risen, and has the phases of one plane wave; high frequencies weigh more.
Steady sound, such as a ship's, has no onsets, and is found by Capon's spectra in its bins.
"""

import math

import numpy as np
import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import aperture, centred, direction, faces_up, line_azimuth
from torchbeam.recordings.findings import Peak, Scan
from torchbeam.recordings.wideband.frames import spectra_of
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.spectrum import capon_power

_RISE, _ONE_WAVE = 2.0, 0.9
_MOST_BINS, _MOST_TABLE_ENTRIES = 192, 1 << 23
_AMPLE_FRAMES, _MOST_THINNING = 1000, 4
_STEP_DEG, _BLUR_DEG = 2.0, 4.0
# The level of steady sound varies by less than the first; its peaks must stand out by the second.
_STEADY_DB, _LEAST_EXCESS_DB, _LOADING = 2.0, 1.0, 1e-3
_MOST_PEAKS, _LEAST_SHARE, _ABOVE_CHANCE, _LEAST_VOTES = 10, 0.1, 2.0, 8
_SAME_AZIMUTH_DEG, _OVERHEAD_DEG = 15.0, 65.0


class Ballot:
    def __init__(self, setting: Setting, samples: int) -> None:
        self._setting, self._frame = setting, setting.frame // 2
        # A long recording has votes to spare, so only some of its frames cast any.
        self._thinning = min(1 + samples // (_AMPLE_FRAMES * self._frame), _MOST_THINNING)
        array, frequencies = setting.array, setting.frequencies(self._frame)
        beamwidth = math.degrees(setting.speed / setting.band[1] / aperture(array))
        self._blur = math.radians(min(_BLUR_DEG, beamwidth / 3))
        if (axis := line_azimuth(array)) is not None:
            self.azimuths, self.elevations = (
                axis + np.linspace(0, 180, max(361, int(1440 / beamwidth))),
                None,
            )
        else:
            steps = math.ceil(90 / max(min(_STEP_DEG, beamwidth / 6), 1.0))
            self.azimuths = np.linspace(-180, 180, 4 * steps + 1)[1:]
            is_level = faces_up(array.positions / aperture(array))
            rows = steps // 3 if is_level else 2 * (steps // 3)
            self.elevations = np.linspace(0 if is_level else -90, 90, rows + 1)
        grid = np.meshgrid(self.azimuths, [0.0] if self.elevations is None else self.elevations)
        self._grid, self._pointing = np.stack(grid, -1).reshape(-1, 2), direction(*grid).view(-1, 3)
        bins, leads = setting.in_band(self._frame).nonzero().view(-1), setting.leads(self._pointing)
        most = max(8, min(_MOST_BINS, _MOST_TABLE_ENTRIES // leads.numel()))
        self._bins = bins[:: -(-len(bins) // most)]
        self._weights = (frequencies[self._bins] / setting.band[1]).tolist()
        phases = (
            (2 * math.pi * frequencies[self._bins, None, None] * leads.T)
            .remainder(2 * math.pi)
            .float()
        )
        self._waves = torch.cat([phases.cos(), phases.sin()], 1)  # [bins, 2m, G]
        self._votes = np.zeros((2, len(self._pointing)))  # by weight, and by count
        self._covariances = torch.zeros(
            len(self._bins), array.sensors, array.sensors, dtype=torch.complex128
        )
        self._frames = self._steady_frames = 0

    def add(self, x: Tensor) -> None:
        """A stretch of samples, [m, samples]."""
        if x.shape[-1] < 2 * self._frame:
            return
        spectra = spectra_of(x[None], self._frame, self._frame // 2)[0, self._bins]
        power, frames = tensors.norm(spectra).square(), spectra.shape[1]
        self._covariances += spectra.mT @ spectra.conj()
        self._frames += frames
        self._steady_frames += frames * bool((10 * power.sum(0).log10()).std() < _STEADY_DB)
        is_loud = power > power.median(-1, keepdim=True).values
        has_risen = is_loud[:, 2:] & (power[:, 2:] > _RISE * power[:, :-2])
        has_risen &= torch.arange(frames - 2) % self._thinning == 0
        for voters, risen, waves, weight in zip(
            spectra[:, 2:], has_risen, self._waves, self._weights, strict=True
        ):
            phases = voters[risen].sgn().to(torch.complex64)
            real, imaginary = (
                torch.cat([z.real, z.imag], -1) @ waves for z in (phases, -1j * phases)
            )
            fit = real.square_().addcmul_(imaginary, imaginary).numpy()
            best = fit.argmax(-1)
            chosen = best[fit[np.arange(len(best)), best] > (_ONE_WAVE * len(x)) ** 2]
            self._votes += np.outer([weight, 1], np.bincount(chosen, minlength=fit.shape[1]))

    def _capon_excess(self) -> Tensor:
        """In dB above each bin's median, averaged with most weight on the bins that have a peak."""
        factors = torch.linalg.cholesky_ex(tensors.loaded(self._covariances, _LOADING))[0]
        waves = (torch.complex(*both.double().chunk(2)).T for both in self._waves)
        power = (
            10
            * torch.stack([capon_power(*pair) for pair in zip(factors, waves, strict=True)]).log10()
        )
        excess = (power - power.median(-1, keepdim=True).values).clamp_min(0)
        weights = excess.amax(-1).square()
        return weights @ excess * tensors.reciprocal(weights.sum())

    def _places(self) -> Tensor:
        """Directions as the array senses them, in units of the blur."""
        offsets = centred(self._setting.array)
        values, vectors = torch.linalg.eigh(offsets.T @ offsets)
        return self._pointing @ (vectors * (values / values[-1]).clamp_min(0).sqrt()) / self._blur

    def _blurred(self, values: Tensor) -> Tensor:
        places, used = self._places(), values.any(0)
        kernels = (
            torch.cdist(places[used], some).square_().mul_(-0.5).exp_()
            for some in places.split(512)
        )
        return torch.cat([values[:, used] @ kernel for kernel in kernels], -1)

    def _is_taken(self, index: int, others: list[int], places: Tensor) -> bool:
        """An echo from a floor or a table comes from its source's azimuth."""
        (azimuth, elevation), grid = self._grid[index], self._grid[others]
        is_beside = (
            np.abs((grid[:, 0] - azimuth + 180) % 360 - 180)
            < _SAME_AZIMUTH_DEG * math.degrees(self._blur) / _BLUR_DEG
        )
        is_low = np.maximum(np.abs(grid[:, 1]), abs(elevation)) < _OVERHEAD_DEG
        is_close = ((places[others] - places[index]).norm(dim=-1) < 2).numpy()
        return bool((is_close | (is_beside & is_low & (self.elevations is not None))).any())

    def result(self) -> Scan:
        if 2 * self._steady_frames > self._frames:
            density = self._capon_excess()
            by_chance = 10 * math.log10(1 + 5 / math.sqrt(self._frames))
            is_clear = density > max(_LEAST_EXCESS_DB, by_chance)
        else:
            density, counts = self._blurred(torch.from_numpy(self._votes))
            is_clear = (density > _ABOVE_CHANCE * density.median()) & (counts >= _LEAST_VOTES)
        places, top, found = self._places(), float(density.max()), list[int]()
        candidates = (is_clear & (density > _LEAST_SHARE * top)).nonzero().view(-1)
        for index in candidates[density[candidates].argsort(descending=True)].tolist():
            is_summit = density[index] >= density[(places - places[index]).norm(dim=-1) < 1].max()
            if is_summit and len(found) < _MOST_PEAKS and not self._is_taken(index, found, places):
                found.append(index)
        heights = (density / (top or 1)).numpy()
        peaks = [
            Peak(float(self._grid[k, 0]), float(self._grid[k, 1]), 10 * math.log10(heights[k]))
            for k in found
        ]
        return Scan(
            self.azimuths,
            self.elevations,
            {"evidence": heights.reshape(-1, len(self.azimuths))},
            peaks,
        )
