"""One batch of trials, from the first snapshot to the last."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.beamformers.base import Beamformer
from torchbeam.constraints import FeasibleSet
from torchbeam.engine import solving
from torchbeam.engine.backends import backends_in_study
from torchbeam.engine.shared_covariance import Group, groups_among
from torchbeam.runtime import threads
from torchbeam.runtime.devices import Stopwatch
from torchbeam.settings import checks
from torchbeam.simulation.bits import BitCounter
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.results import Simulation
from torchbeam.simulation.scene import Scene
from torchbeam.simulation.tally import Pairs, Series, Tally

_HISTOGRAMS = 12
# In trials. On a CPU a larger batch falls out of the cache, and only costs memory.
CPU_BATCH = 1000
# What advances by itself: a beamformer, by its label, or a group that shares its covariance.
Worker = str | Group


class Chunk:
    """Every beamformer sees the same blocks. Running reads nothing from the device."""

    def __init__(
        self,
        formers: Mapping[str, Beamformer],
        scene: Scene,
        feasible: FeasibleSet,
        plan: Plan,
        room: int = 1,
    ) -> None:
        """There is `room` in memory for so many beamformers to work at once."""
        self.scene, self.feasible, self.plan, self.grid = scene, feasible, plan, plan.grid()
        points, trials = len(self.grid), len(scene.trials)
        spaced = {round(k * (points - 1) / _HISTOGRAMS) for k in range(_HISTOGRAMS + 1)}
        self.histogram_points = sorted(spaced)
        self.optimum = Series(points, trials, scene.device)
        self.closed_form = Series(1, trials, scene.device)
        self.pairs = Pairs(list(formers), plan, trials, scene.device)
        self.evaluated_points = 0
        self.watches: dict[Worker, Stopwatch] = {k: Stopwatch(scene.device) for k in formers}
        self.groups = [Group(own, feasible, trials) for own in groups_among(formers)]
        self.watches |= {group: Stopwatch(scene.device) for group in self.groups}
        self._members = {k: member for group in self.groups for k, member in group.members.items()}
        backends = backends_in_study(formers, plan.backend)
        self.streams = {
            label: self._members.get(label) or self._open(label, former, backends[label])
            for label, former in formers.items()
        }
        self._workers: dict[Worker, engine.Stream] = {group: group for group in self.groups}
        self._workers |= {k: own for k, own in self.streams.items() if k not in self._members}
        # A GPU wants few launches. A CPU wants pieces that stay in the cache, for its threads.
        batches = [[label] for label in formers] if scene.is_on_host else [list(formers)]
        self._batches = [self._tally(labels) for labels in batches]
        self.tallies = {label: tally for tally in self._batches for label in tally.streams}
        # Those that work side by side, with the seconds that each took last.
        self._abreast = {
            worker: 0.0
            for worker, stream in self._workers.items()
            if room > 1 and stream.backend == "torch" and solving.can_share(stream.former, feasible)
        }
        self._room = room

    def _open(self, label: str, former: Beamformer, backend: engine.Backend) -> engine.Stream:
        trials = self.scene.trials
        with checks.within(f"beamformers.{label}: "):
            stream = engine.open_stream(
                former, self.feasible, len(trials), self.plan.masking, backend
            )
            stream.first_trial = trials.start
            pilot = self._pilot(engine.pilot_snapshots(former, self.feasible.sensors))
            with self.watches[label]:
                stream.start_bound(pilot)
        return stream

    def _tally(self, labels: list[str]) -> Tally:
        bits = {label: self._bit_counter() for label in labels if self.plan.ber}
        streams = {label: self.streams[label] for label in labels}
        return Tally(streams, len(self.grid), self.histogram_points, bits)

    def _bit_counter(self) -> BitCounter:
        scenario, quiescent = self.scene.scenario, self.feasible.quiescent[0]
        gain = tensors.inner(quiescent, scenario.steering().to(quiescent))
        return BitCounter(scenario.modulation, gain, self.plan.ber_after, len(self.scene.trials))

    def _pilot(self, snapshots: int) -> Tensor | None:
        if not snapshots:
            return None
        length = min(snapshots, self.plan.snapshots)
        return self.scene.opening(length, self.feasible.basis.dtype).transpose(0, 1)

    @contextmanager
    def _at_work(self, worker: Worker) -> Iterator[None]:
        """Time it, and give it torch's threads if it has use for them."""
        stream = self._workers[worker]
        on_torch = stream.backend == "torch" and not solving.can_share(stream.former, self.feasible)
        # A group names its members itself.
        named = checks.within("" if isinstance(worker, Group) else f"beamformers.{worker}: ")
        with named, self.watches[worker], threads.torch_threads(threads.count() if on_torch else 1):
            yield

    def run(self, progress: Callable[[int], None]) -> None:
        points = {snapshot: point for point, snapshot in enumerate(self.grid)}
        done = 0
        plan, basis = self.plan, self.feasible.basis
        # By the settings alone, so that no result depends on its company even by rounding.
        for_kernels = basis.is_cpu and plan.backend != "torch" and plan.masking == "auto"
        # Tuning has many beamformers and few trials, so the calls for each block would dominate.
        joined = min(self._room, CPU_BATCH // len(self.scene.trials)) if plan.is_held_out else 1
        blocks = self.scene.blocks(plan.snapshots, basis.dtype, for_kernels, max(joined, 1))
        for block, symbols in blocks:
            cuts = [n for n in range(1, len(block)) if done + n in points]
            for start, stop in pairwise([0, *cuts, len(block)]):
                self._advance(block[start:stop], symbols[start:stop], done + stop in points)
                if done + stop in points:
                    self._evaluate(points[done + stop], done + stop)
            done += len(block)
            progress(len(block) * len(self.scene.trials))
        closed_form = self.feasible.minimize(self.scene.interference_factor(done))
        self.closed_form.record(0, self.scene.sinr(closed_form, self.scene.signatures(done)))

    def _advance(self, x: Tensor, symbols: Tensor, is_evaluated: bool) -> None:
        def advance(worker: Worker) -> None:
            began = time.perf_counter()
            with self._at_work(worker):
                if isinstance(worker, Group):
                    worker.run(x, self.plan.ber)
                else:
                    self.tallies[worker].advance(worker, x, symbols)
                if is_evaluated and worker in self._abreast:
                    self._workers[worker].weights()  # Some solve only now.
            if worker in self._abreast:
                self._abreast[worker] = time.perf_counter() - began

        for worker in self._workers:
            if worker not in self._abreast:
                advance(worker)
        slowest_first = sorted(self._abreast, key=self._abreast.__getitem__, reverse=True)
        threads.share_out(advance, slowest_first, self._room, nested=True)
        for label in self._members:
            self.tallies[label].advance(label, x, symbols)

    def _evaluate(self, point: int, snapshot: int) -> None:
        signatures = self.scene.signatures(snapshot)
        if point == 0 or self.scene.changes:
            self._best_weights = self.scene.optimum_weights(snapshot)
            self._best_sinr = self.scene.sinr(self._best_weights, signatures)
        self.optimum.record(point, self._best_sinr)
        weights = {}
        for worker, stream in self._workers.items():
            with self._at_work(worker):
                weights[worker] = stream.weights()
        weights |= {label: member.weights() for label, member in self._members.items()}

        def record(tally: Tally) -> None:
            together = torch.stack([weights[label] for label in tally.streams])
            tally.record(point, together, self.scene.sinr(together, signatures))

        threads.share_out(record, self._batches)
        self.pairs.record(point, torch.cat([tally.latest_sinr for tally in self._batches]))
        self.evaluated_points = point + 1

    def result(self) -> Simulation:
        for label, stream in self.streams.items():
            with checks.within(f"beamformers.{label}: "):
                stream.check_solved()
        scene, last = self.scene, self.plan.snapshots
        seconds = {worker: watch.seconds() for worker, watch in self.watches.items()}
        for group in self.groups:
            seconds |= {k: seconds[group] * one.share_of_time for k, one in group.members.items()}
        curves = {
            label: tally.curves(label, seconds[label], self.grid, self.pairs.trial_sinr_db(label))
            for label, tally in self.tallies.items()
        }
        # The first chunk speaks for all. Before 2m snapshots every spectrum has narrow peaks.
        if not (scene.trials.start or self.plan.is_held_out or last < 2 * self.feasible.sensors):
            for label, stream in self.streams.items():
                curves[label] = replace(curves[label], warnings=tuple(stream.doubts()))
        return Simulation(
            scene.scenario,
            self.grid,
            [self.grid[point] for point in self.histogram_points],
            curves,
            self.optimum.moments(),
            self.closed_form.moments().at(0),
            self._best_weights[0].cpu().numpy().copy(),
            scene.azimuths(last)[0][scene.active(last)].cpu().numpy(),
            str(scene.device),
            len(scene.trials),
            scene.draws,
            self.pairs.moments(),
        )
