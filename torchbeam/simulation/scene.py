"""A scenario played out for a range of trials: the snapshots, and the truth behind them."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.array import plane_waves, unit_vectors
from torchbeam.metrics import output_sinr
from torchbeam.runtime import threads
from torchbeam.simulation import mismatch
from torchbeam.simulation.draws import Draws
from torchbeam.simulation.plan import BLOCK, GROUP
from torchbeam.simulation.scenario import Scenario

_LAYOUT, _ERRORS, _SYMBOLS, _NOISE, _LOOK, _SCATTERERS, _FADING, _WAVEFRONTS = range(8)
_POSITIONS, _STEERING, _DIRECTIONS = range(8, 11)
# Tuning draws from streams of its own, so far beyond those that more can be added.
_HELD_OUT_STREAMS = 1000
_SCATTERED_PATHS = 4
# On a CPU the data is made in parts that stay in the cache, and that threads can share.
_PART_TRIALS = 2 * GROUP
_ALL = slice(None)


class Block(NamedTuple):
    x: Tensor  # [n, trials, m]
    symbols: Tensor  # [n, trials]: what the wanted source sent


class Scene:
    """Source 0 is the wanted one. Snapshots count from 1."""

    # Of a scene that was pickled without them.
    draws = "host"
    _first_stream = 0
    _displacements: Tensor | None = None
    _steering_errors: Tensor | None = None

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        trials: range,
        device: torch.device,
        draws: str = "host",
        is_held_out: bool = False,
    ) -> None:
        self.draws = draws
        self._first_stream = _HELD_OUT_STREAMS if is_held_out else 0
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

        self._elevations = per_source(scenario.elevation_deg, [i.elevation_deg for i in others])

        layout = self._draws(_LAYOUT).uniform(1, scenario.sources)[0].double()
        if scenario.doas == "random":
            drawn = self._outside_guard(layout[:, 1:])
            self._azimuths = torch.cat([torch.full_like(layout[:, :1], wanted_deg), drawn], -1)
        if scenario.look_spread_deg:
            errors = 2 * self._draws(_LOOK).uniform(1, 1)[0].double() - 1
            self._azimuths = self._azimuths.expand(len(trials), -1).clone()
            self._azimuths[:, :1] += scenario.look_spread_deg * errors
        if scenario.doa_spread_deg:
            errors = 2 * self._draws(_DIRECTIONS).uniform(1, scenario.sources)[0].double() - 1
            self._azimuths = self._azimuths.expand(len(trials), -1).clone()
            self._azimuths[:, 1:] += scenario.doa_spread_deg * errors[:, 1:]
        self._echo_phases = None
        if any(i.coherent for i in others):
            self._echo_phases = torch.exp(2j * math.pi * layout)
        self._prepare_mismatch()
        self._at_rest = self._paths(self._azimuths)

    @property
    def is_on_host(self) -> bool:
        """Triton's interpreter is given the work in the same batches as a GPU."""
        return self.device.type == "cpu" and self.draws == "host"

    def _draws(self, stream: int, rows: slice = _ALL) -> Draws:
        stream += self._first_stream
        return Draws(self.seed, stream, self.trials[rows], self.device, self.draws)

    def _prepare_mismatch(self) -> None:
        scenario, m = self.scenario, self.scenario.sensors
        self._gains = self._wavefronts = self._coupling = self._scattered = None
        if scenario.gain_error_db or scenario.phase_error_deg:
            errors = (scenario.gain_error_db, scenario.phase_error_deg)
            self._gains = mismatch.sensor_gains(self._draws(_ERRORS), m, *errors)
        if scenario.wavefront_deg:
            draws = self._draws(_WAVEFRONTS)
            self._wavefronts = mismatch.wavefronts(
                draws, scenario.sources, m, scenario.wavefront_deg
            )
        if scenario.position_error:
            draws = self._draws(_POSITIONS)
            self._displacements = mismatch.displacements(draws, m, scenario.position_error)
        if scenario.steering_error:
            draws = self._draws(_STEERING)
            self._steering_errors = mismatch.steering_errors(draws, m, scenario.steering_error)
        if scenario.coupling:
            self._coupling = mismatch.coupling_matrix(self._positions, scenario.coupling)
        if scenario.scattering != "none":
            drawn = (
                self._draws(_SCATTERERS).complex_normal(2, _SCATTERED_PATHS).to(torch.complex128)
            )
            azimuths = self._azimuths[:, :1] + scenario.scattering_deg * drawn[0].real
            self._scattered = self._waves(azimuths, self._elevations[:1]) * drawn[
                1
            ].sgn().unsqueeze(-1)
        # Paths that fade each on their own count as so many sources of the wanted signal.
        self.wanted_paths = 1 + _SCATTERED_PATHS * (scenario.scattering == "incoherent")

    def _outside_guard(self, uniform: Tensor) -> Tensor:
        low = max(0.0, self.scenario.look_deg - self.scenario.guard_deg)
        gap = min(180.0, self.scenario.look_deg + self.scenario.guard_deg) - low
        drawn = uniform * (180 - gap)
        return torch.where(drawn >= low, drawn + gap, drawn)

    def _waves(self, azimuths: Tensor, elevations: Tensor, rows: slice = _ALL) -> Tensor:
        pointing = unit_vectors(azimuths.deg2rad(), elevations.deg2rad().expand_as(azimuths))
        waves = plane_waves(self._positions, pointing)
        if self._displacements is None:
            return waves
        return waves * torch.exp(2j * math.pi * (pointing @ self._displacements[rows].mT))

    def _paths(self, azimuths: Tensor, rows: slice = _ALL) -> Tensor:
        """[1 or trials, paths, m], before the sensors' gains. The wanted signal's come first."""
        paths = self._waves(azimuths, self._elevations, rows) * self._amplitudes.unsqueeze(-1)
        if self._wavefronts is not None:
            paths = paths * self._wavefronts[rows]
        if self._scattered is not None:
            paths = paths.expand(len(self._scattered[rows]), -1, -1)
            wanted = torch.cat([paths[:, :1], self._scattered[rows]], 1)
            wanted = wanted.sum(1, keepdim=True) if self.wanted_paths == 1 else wanted
            wanted = wanted / tensors.norm(wanted.flatten(1))[:, None, None]
            paths = torch.cat([wanted, paths[:, 1:]], 1)
        if self._steering_errors is not None:
            is_first = torch.arange(paths.shape[1], device=paths.device).unsqueeze(-1) == 0
            paths = paths + self._steering_errors[rows] * is_first
        return paths if self._coupling is None else paths @ self._coupling.T

    def active(self, snapshot: Tensor | int) -> Tensor:
        """Which sources are on."""
        return (self._starts <= snapshot) & (self._stops >= snapshot)

    def azimuths(self, snapshot: Tensor | int) -> Tensor:
        """[1 or trials, sources], or [n, sources] for snapshots [n, 1] of a moving scene."""
        return self._azimuths + self._speeds * (snapshot - 1)

    def signatures(self, snapshot: int) -> Tensor:
        """What each path adds to x per unit symbol: [1 or trials, paths, m], in complex128."""
        paths = self._paths(self.azimuths(snapshot)) if self._moves else self._at_rest
        if self._switches:
            is_on = self.active(snapshot)
            paths = paths * torch.cat([is_on[:1].expand(self.wanted_paths), is_on[1:]]).unsqueeze(
                -1
            )
        return paths if self._gains is None else paths * self._gains

    def steering_vectors(self, snapshot: int) -> Tensor:
        """As the sensors hear each source, on or off: [1 or trials, sources, m]."""
        paths = self._paths(self.azimuths(snapshot))
        direct = torch.cat([paths[:, :1], paths[:, self.wanted_paths :]], 1)
        vectors = direct / self._amplitudes.unsqueeze(-1)
        return vectors if self._gains is None else vectors * self._gains

    def sinr(self, weights: Tensor, signatures: Tensor) -> Tensor:
        return output_sinr(weights, signatures, self.scenario.noise_power, self.wanted_paths)

    def interference_factor(self, snapshot: int) -> Tensor:
        """The Cholesky factor of the true interference-plus-noise covariance."""
        others = self.signatures(snapshot)[:, self.wanted_paths :]
        covariance = others.mT @ others.conj()
        noise = self.scenario.noise_power * tensors.identity_like(covariance)
        return torch.linalg.cholesky_ex(covariance + noise)[0]

    def optimum_weights(self, snapshot: int) -> Tensor:
        """The weights of highest SINR, with gain 1 on the wanted signal: [1 or trials, m]."""
        paths, factor = (
            self.signatures(snapshot)[:, : self.wanted_paths],
            self.interference_factor(snapshot),
        )
        wanted = paths[:, 0]
        if self.wanted_paths > 1:
            # The mixture of the paths that stands out most from the interference.
            white = tensors.whiten(factor, paths.mT)
            wanted = tensors.combine(torch.linalg.eigh(white.mH @ white)[1][..., -1], paths)
        w = tensors.solve_factored(factor, wanted.unsqueeze(-1))[..., 0]
        return w / tensors.inner(wanted, w).unsqueeze(-1)

    def blocks(
        self, snapshots: int, dtype: torch.dtype, by_trial: bool = False, joined: int = 1
    ) -> Iterator[Block]:
        """The data, from the start. Each block overwrites the one before.

        `by_trial` lays a trial's snapshots together, as kernels read them; torch reads by snapshot.
        So many blocks are `joined` into one, which changes no value.
        """
        count, m = len(self.trials), self.scenario.sensors
        size = _PART_TRIALS if self.is_on_host else count
        length = BLOCK * min(joined, math.ceil(snapshots / BLOCK))
        x = torch.empty(length * count, m, dtype=dtype, device=self.device)
        x = x.view(count, length, m).transpose(0, 1) if by_trial else x.view(length, count, m)
        block = Block(x, x.new_empty(length, count))
        parts = [
            self._fill(block, rows, [self._draws(s, rows) for s in (_SYMBOLS, _NOISE, _FADING)])
            for rows in (slice(first, first + size) for first in range(0, count, size))
        ]

        def filled(done: int) -> Block:
            for _ in range(done, min(done + length, snapshots), BLOCK):
                threads.share_out(next, parts)
            return Block(*(values[: snapshots - done] for values in block))

        return map(filled, range(0, snapshots, length))

    def opening(self, snapshots: int, dtype: torch.dtype) -> Tensor:
        """The first snapshots, [n, trials, m]."""
        return torch.cat([block.x.clone() for block in self.blocks(snapshots, dtype)])

    def _arrivals(self, symbols: Tensor, now: Tensor, rows: slice) -> Tensor:
        """Symbols [n, trials, paths] -> what reaches the sensors, [n, trials, m]."""
        at_rest = self._at_rest if len(self._at_rest) == 1 else self._at_rest[rows]
        if not self._moves and len(self._at_rest) == 1:
            return symbols @ at_rest[0].to(symbols.dtype)
        if not self._moves:
            return (
                (symbols.transpose(0, 1) @ at_rest.to(symbols.dtype)).transpose(0, 1).contiguous()
            )
        if len(self._at_rest) == 1 and self._wavefronts is None and self._scattered is None:
            return symbols @ self._paths(self.azimuths(now)).to(symbols.dtype)
        each = (self.azimuths(n) for n in now)
        paths = (self._paths(a if len(a) == 1 else a[rows], rows).to(symbols.dtype) for a in each)
        return torch.stack([tensors.combine(s, p) for s, p in zip(symbols, paths, strict=True)])

    def _fill(self, block: Block, rows: slice, draws: list[Draws]) -> Iterator[None]:
        """Each step writes these trials' next snapshots into `block`."""
        scenario, dtype = self.scenario, block.x.dtype
        symbol_draws, noise_draws, fading_draws = draws
        for done in itertools.count(0, BLOCK):
            symbols = symbol_draws.symbols(scenario.modulation, BLOCK, scenario.sources, dtype)
            span = slice(done % len(block.x), done % len(block.x) + BLOCK)
            now = torch.arange(done + 1, done + BLOCK + 1, device=self.device).unsqueeze(-1)
            if self._echo_phases is not None:
                echoes = symbols[..., :1] * self._echo_phases[rows].to(dtype)
                symbols = torch.where(self._coherent, echoes, symbols)
            if self._switches:
                symbols = symbols * self.active(now).unsqueeze(1)
            if not scenario.signal_in_training:
                symbols[..., 0] = 0
            block.symbols[span, rows] = symbols[..., 0]
            if self.wanted_paths > 1:
                faded = symbols[..., :1] * fading_draws.symbols(
                    "gaussian", BLOCK, _SCATTERED_PATHS, dtype
                )
                symbols = torch.cat([symbols[..., :1], faded, symbols[..., 1:]], -1)
            x = self._arrivals(symbols, now, rows)
            if self._gains is not None:
                x *= self._gains[rows, 0].to(dtype)
            noise = noise_draws.complex_normal(BLOCK, scenario.sensors)
            torch.add(x, noise, alpha=math.sqrt(scenario.noise_power / 2), out=block.x[span, rows])
            del symbols, x, noise  # Or every part would hold on to its own.
            yield
