"""One pass over a scenario's trials, with any number of beamformers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from torchbeam.beamformers import auto
from torchbeam.beamformers.base import Beamformer
from torchbeam.constraints import Constraints, FeasibleSet, as_constraints
from torchbeam.engine import BEAMFORMER, defaults_for, pick_backend, pilot_snapshots
from torchbeam.engine.backends import backends_in_study
from torchbeam.runtime import devices, processes, threads
from torchbeam.runtime.isolation import isolated
from torchbeam.settings import checks
from torchbeam.simulation.chunk import CPU_BATCH, Chunk
from torchbeam.simulation.draws import pick_source
from torchbeam.simulation.memory import beamformer_bytes, fitting_trials, least_bytes
from torchbeam.simulation.plan import BLOCK, Plan
from torchbeam.simulation.results import Simulation
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.scene import Scene

Formers = Mapping[str, Beamformer]


class Sketch(NamedTuple):
    """A beamformer's curves while the pass is under way."""

    snapshots: list[int]
    sinr_db: np.ndarray
    update_rate: np.ndarray


Sketches = dict[str, Sketch]


@dataclass(frozen=True)
class Onlooker:
    """Both are called after each block of snapshots."""

    # With the number of snapshots, summed over trials, that have just been done.
    progress: Callable[[int], None] = lambda snapshots: None
    # With a function that gives the curves so far. Calling that waits for the device.
    curves: Callable[[Callable[[], Sketches]], None] = lambda sketches: None


def known_from(scenario: Scenario) -> auto.Known:
    """What "auto" stands for."""
    return {
        "array": scenario.array(),
        "noise_power": scenario.noise_power,
        "elevation_deg": scenario.elevation_deg,
        "modulation": None if scenario.modulation == "gaussian" else scenario.modulation,
    }


def feasible_in(scenario: Scenario, constraints: Constraints | None, dtype: str) -> FeasibleSet:
    constraints = constraints or as_constraints(scenario.steering())
    if constraints.sensors != scenario.sensors or constraints.leading:
        raise ValueError(
            f"constraints must be one set, for {scenario.sensors} sensors; "
            f"got a matrix {list(constraints.matrix.shape)}"
        )
    with torch.no_grad():
        return FeasibleSet.of(constraints).to(devices.CPU, getattr(torch, dtype))


def fitted(former: Beamformer, known: auto.Known, feasible: FeasibleSet) -> Beamformer:
    """With each "auto" filled in, and checked against the array and the constraints."""
    former = auto.filled(former, known)
    former.check(feasible)
    return former


def prepared(
    beamformers: Formers, scenario: Scenario, constraints: Constraints | None, plan: Plan
) -> tuple[Formers, FeasibleSet]:
    """Refuses whatever can be refused before any work."""
    devices.pick_device(plan.device, plan.backend)
    machine = devices.usable_memory(devices.CPU)
    if not beamformers:
        raise ValueError("beamformers must name at least one beamformer")
    plan.check(scenario)
    fitting_trials(scenario, plan, len(beamformers), 0, machine)  # Before building the array.
    feasible = feasible_in(scenario, constraints, plan.dtype)
    known = known_from(scenario)
    formers = {}
    for label, former in beamformers.items():
        checks.require(f"beamformers.{label}", former, BEAMFORMER)
        with checks.within(f"beamformers.{label}."):
            formers[label] = fitted(former, known, feasible)
    return formers, feasible


def _with_costs(run: Simulation, formers: Formers, feasible: FeasibleSet, plan: Plan) -> Simulation:
    from torchbeam.simulation.cost import cost_of

    scene, curves = Scene(run.scenario, plan.seed, range(1), feasible.basis.device), {}
    for label, former in formers.items():
        wanted = max(BLOCK, 2 * feasible.sensors, pilot_snapshots(former, feasible.sensors))
        length = min(wanted, plan.snapshots)
        cost = cost_of(former, feasible, scene.opening(length, feasible.basis.dtype))
        counted = cost.so_far(run.snapshots, run.beamformers[label].update_rate)
        warnings = (*run.beamformers[label].warnings, *cost.warnings())
        curves[label] = replace(run.beamformers[label], multiplications=counted, warnings=warnings)
    return replace(run, beamformers=curves)


def _sketches(finished: Simulation | None, chunk: Chunk) -> Sketches:
    """The first chunk's curves as far as they have come; later, those of the finished chunks."""
    if finished:
        return {
            label: Sketch(finished.snapshots, curves.sinr_db, curves.update_rate)
            for label, curves in finished.beamformers.items()
        }
    done = slice(chunk.evaluated_points)
    sketches = {}
    for label, tally in chunk.tallies.items():
        sinr, rate = tally.so_far(label)
        sketches[label] = Sketch(chunk.grid[done], sinr.mean_db[done], rate.mean[done])
    return sketches


def _report(onlooker: Onlooker, finished: Simulation | None, chunk: Chunk, snapshots: int) -> None:
    onlooker.progress(snapshots)
    onlooker.curves(partial(_sketches, finished, chunk))


def _compile_kernels(formers: Formers, feasible: FeasibleSet, plan: Plan) -> None:
    """Also refuses a back end that one of them cannot have."""
    backends = backends_in_study(formers, plan.backend)
    on_numba = []
    for label, former in formers.items():
        with checks.within(f"beamformers.{label}: "):
            backend = pick_backend(former, feasible.basis.device, plan.masking, backends[label])
        if backend == "numba":
            on_numba.append(former)
    if on_numba and processes.count() > 1:
        from torchbeam.engine.compiled import compile_side_by_side

        compile_side_by_side(on_numba, feasible)


def _fitting(
    formers: Formers, scenario: Scenario, feasible: FeasibleSet, plan: Plan, device: torch.device
) -> int:
    """The most trials for one batch."""
    per_trial = beamformer_bytes(formers.values(), feasible)
    fitting_in = partial(fitting_trials, scenario, plan, len(formers), per_trial)
    fitting = fitting_in(devices.usable_memory(devices.CPU))
    if device.type != "cuda":
        return fitting
    devices.require_room(device, least_bytes(scenario, plan, len(formers), per_trial))
    return fitting_in(free_on_gpu=devices.usable_memory(device))


def _run_batches(
    formers: Formers,
    scenario: Scenario,
    feasible: FeasibleSet,
    plan: Plan,
    onlooker: Onlooker,
    device: torch.device,
) -> Simulation:
    with defaults_for(formers.values(), devices.CPU):
        fitting = _fitting(formers, scenario, feasible, plan, device)
    size = min(plan.trials, fitting)
    if device.type == "cpu":
        size = min(size, CPU_BATCH)

    def with_chunk(finished: Simulation | None, first: int) -> Simulation:
        trials = range(first, min(first + size, plan.trials))
        scene = Scene(scenario, plan.seed, trials, device, draws, plan.is_held_out)
        with defaults_for(formers.values(), device):
            chunk = Chunk(formers, scene, feasible.to(device), plan, room=fitting // size)
            chunk.run(partial(_report, onlooker, finished, chunk))
            return finished.merge(chunk.result()) if finished else chunk.result()

    with torch.inference_mode(), threads.torch_threads(1):
        _compile_kernels(formers, feasible.to(device), plan)
        draws = pick_source(device, plan.backend)
        result = with_chunk(None, 0)
        for first in range(size, plan.trials, size):
            result = with_chunk(result, first)
        with defaults_for(formers.values(), devices.CPU):
            return _with_costs(result, formers, feasible, plan) if plan.cost else result


@isolated
def run_pass(
    beamformers: Formers,
    scenario: Scenario,
    constraints: Constraints | None,
    plan: Plan,
    onlooker: Onlooker,
) -> Simulation:
    formers, feasible = prepared(beamformers, scenario, constraints, plan)
    work = partial(_run_batches, formers, scenario, feasible, plan, onlooker)
    return devices.run_on(plan.device, work, plan.backend)
