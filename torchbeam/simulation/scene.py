"""A scenario played out for a range of trials: the snapshots, and the truth behind them."""

import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor

from torchbeam import tensors, threads
from torchbeam.array import plane_waves, unit_vectors
from torchbeam.simulation.draws import Draws
from torchbeam.simulation.plan import BLOCK, GROUP
from torchbeam.simulation.scenario import Scenario

_LAYOUT, _ERRORS, _SYMBOLS, _NOISE = range(4)
# On a CPU the data is made in parts that stay in the cache, and that threads can share.
_PART_TRIALS = 2 * GROUP


class Scene:
    """Source 0 is the wanted one. Snapshots count from 1."""

    def __init__(self, scenario: Scenario, seed: int, trials: range, device: torch.device) -> None:
        self.scenario, self.seed, self.trials, self.device = scenario, seed, trials, device
        self._positions = scenario.array().positions.to(device)
        others = scenario.interferers()

        def per_source(wanted: float, values: list) -> Tensor:
            return torch.tensor([wanted, *values], dtype=torch.float64, device=device)

        wanted_deg = scenario.look_deg + scenario.look_error_deg
        self._azimuths = per_source(wanted_deg, [i.azimuth_deg for i in others]).unsqueeze(0)
        self._speeds = per_source(0, [i.deg_per_snapshot for i in others])
        self._starts = per_source(1, [i.start for i in others])
        self._stops = per_source(math.inf, [i.stop or math.inf for i in others])
        self._coherent = per_source(0, [i.coherent for i in others]) > 0
        levels_db = per_source(scenario.snr_db, [i.inr_db for i in others]) - scenario.snr_db
        self._amplitudes = 10 ** (levels_db / 20)
        self._moves = any(i.deg_per_snapshot for i in others)
        self._switches = any(i.start > 1 or i.stop for i in others)
        self.changes = self._moves or self._switches

        layout = Draws(seed, _LAYOUT, trials, device).uniform(1, scenario.sources)[0].double()
        if scenario.doas == "random":
            drawn = self._outside_guard(layout[:, 1:])
            self._azimuths = torch.cat([torch.full_like(layout[:, :1], wanted_deg), drawn], -1)
        self._echo_phases = None
        if any(i.coherent for i in others):
            self._echo_phases = torch.exp(2j * math.pi * layout)
        self._gains = None
        if scenario.gain_error_db or scenario.phase_error_deg:
            errors = Draws(seed, _ERRORS, trials, device).complex_normal(1, scenario.sensors)[0]
            self._gains = torch.polar(
                10 ** (errors.real.double() * scenario.gain_error_db / 20),
                errors.imag.double() * math.radians(scenario.phase_error_deg),
            )
        self._at_rest = self._paths(self._azimuths)

    def _outside_guard(self, uniform: Tensor) -> Tensor:
        low = max(0.0, self.scenario.look_deg - self.scenario.guard_deg)
        gap = min(180.0, self.scenario.look_deg + self.scenario.guard_deg) - low
        drawn = uniform * (180 - gap)
        return torch.where(drawn >= low, drawn + gap, drawn)

    def _paths(self, azimuths: Tensor) -> Tensor:
        pointing = unit_vectors(azimuths.deg2rad(), torch.zeros_like(azimuths))
        return plane_waves(self._positions, pointing) * self._amplitudes.unsqueeze(-1)

    def active(self, snapshot: Tensor | int) -> Tensor:
        """Which sources are on."""
        return (self._starts <= snapshot) & (self._stops >= snapshot)

    def azimuths(self, snapshot: Tensor | int) -> Tensor:
        """[1 or trials, sources], or [n, sources] for snapshots [n, 1] of a moving scene."""
        return self._azimuths + self._speeds * (snapshot - 1)

    def signatures(self, snapshot: int) -> Tensor:
        """What each source adds to x per unit symbol: [1 or trials, sources, m], in complex128."""
        paths = self._paths(self.azimuths(snapshot)) if self._moves else self._at_rest
        if self._switches:
            paths = paths * self.active(snapshot).unsqueeze(-1)
        return paths if self._gains is None else paths * self._gains.unsqueeze(1)

    def interference_factor(self, snapshot: int) -> Tensor:
        """The Cholesky factor of the true interference-plus-noise covariance."""
        others = self.signatures(snapshot)[:, 1:]
        covariance = others.mT @ others.conj()
        noise = self.scenario.noise_power * tensors.identity_like(covariance)
        return torch.linalg.cholesky_ex(covariance + noise)[0]

    def optimum_weights(self, snapshot: int) -> Tensor:
        """The weights of highest SINR, with gain 1 on the wanted signal: [1 or trials, m]."""
        wanted = self.signatures(snapshot)[:, 0]
        w = tensors.solve_factored(self.interference_factor(snapshot), wanted.unsqueeze(-1))[..., 0]
        return w / tensors.inner(wanted, w).unsqueeze(-1)

    def blocks(self, snapshots: int, dtype: torch.dtype) -> Iterator[Tensor]:
        """The data, from the start, as blocks [n, trials, m]. Each overwrites the one before."""
        count, m = len(self.trials), self.scenario.sensors
        size = _PART_TRIALS if self.device.type == "cpu" else count
        # A trial's snapshots lie together, as a kernel reads them.
        x = torch.empty(count, BLOCK, m, dtype=dtype, device=self.device).transpose(0, 1)
        parts = [self._fill(x, slice(first, first + size)) for first in range(0, count, size)]
        for done in range(0, snapshots, BLOCK):
            threads.share_out(next, parts)
            yield x[: snapshots - done]

    def _fill(self, block: Tensor, rows: slice) -> Iterator[None]:
        """Each step writes these trials' next snapshots into `block`."""
        scenario, dtype = self.scenario, block.dtype
        symbol_draws = Draws(self.seed, _SYMBOLS, self.trials[rows], self.device)
        noise_draws = Draws(self.seed, _NOISE, self.trials[rows], self.device)
        shared = len(self._at_rest) == 1
        at_rest = (self._at_rest if shared else self._at_rest[rows]).to(dtype)
        for done in itertools.count(0, BLOCK):
            symbols = symbol_draws.symbols(scenario.modulation, BLOCK, scenario.sources, dtype)
            now = torch.arange(done + 1, done + BLOCK + 1, device=self.device).unsqueeze(-1)
            if self._echo_phases is not None:
                echoes = symbols[..., :1] * self._echo_phases[rows].to(dtype)
                symbols = torch.where(self._coherent, echoes, symbols)
            if self._switches:
                symbols = symbols * self.active(now).unsqueeze(1)
            if self._moves:
                x = symbols @ self._paths(self.azimuths(now)).to(dtype)
            elif shared:
                x = symbols @ at_rest[0]
            else:
                x = (symbols.transpose(0, 1) @ at_rest).transpose(0, 1).contiguous()
            if self._gains is not None:
                x *= self._gains[rows].to(dtype)
            noise = noise_draws.complex_normal(BLOCK, scenario.sensors)
            torch.add(x, noise, alpha=math.sqrt(scenario.noise_power / 2), out=block[:, rows])
            del symbols, x, noise  # Or every part would hold on to its own.
            yield
