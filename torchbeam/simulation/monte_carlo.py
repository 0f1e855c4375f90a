"""`simulate`: a Monte Carlo comparison of beamformers in one scenario."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import torch

from torchbeam.beamformers.base import Beamformer
from torchbeam.constraints import Constraints, FeasibleSet, as_constraints
from torchbeam.engine import BEAMFORMER, pick_backend, pilot_snapshots, processes, threads
from torchbeam.engine.backends import backends_in_study
from torchbeam.engine.devices import pick_device, total_memory
from torchbeam.precision import full_precision
from torchbeam.settings import checks
from torchbeam.simulation.chunk import Chunk
from torchbeam.simulation.draws import pick_source
from torchbeam.simulation.memory import beamformer_bytes, fitting_trials
from torchbeam.simulation.plan import BLOCK, Plan
from torchbeam.simulation.results import Simulation
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.scene import Scene

# On a CPU a larger batch falls out of the cache, and only costs memory.
_CPU_BATCH = 1000


def _with_costs(
    run: Simulation, formers: Mapping[str, Beamformer], feasible: FeasibleSet, plan: Plan
) -> Simulation:
    from torchbeam.simulation.cost import cost_of

    scene, curves = Scene(run.scenario, plan.seed, range(1), feasible.basis.device), {}
    for label, former in formers.items():
        length = min(max(BLOCK, pilot_snapshots(former, feasible.sensors)), plan.snapshots)
        cost = cost_of(former, feasible, scene.opening(length, feasible.basis.dtype))
        counted = cost.so_far(run.snapshots, run.beamformers[label].update_rate)
        curves[label] = replace(run.beamformers[label], multiplications=counted)
    return replace(run, beamformers=curves)


@full_precision
def simulate(
    beamformers: Mapping[str, Beamformer],
    scenario: Scenario | None = None,
    *,
    constraints: Constraints | None = None,
    progress: Callable[[int], None] = lambda snapshots: None,
    **settings: Any,
) -> Simulation:
    """Run each labelled beamformer on the same trials of `scenario`, by default the paper's.

    `settings` are `trials`, `snapshots`, `seed`, `device`, `dtype`, `backend`, `masking`,
    `evaluate_every`, `memory_gb`, `ber`, `ber_after` and `cost`, as on the command line.
    `constraints` default to gain 1 in the look direction. `progress` is told how many snapshots,
    summed over trials, have just been done.

    The result has `snapshots`, the points of evaluation, and at each of them `optimum_sinr_db`
    and `beamformers[label]` with `.sinr_db`, `.band_db`, `.update_rate`, `.ber` and
    `.multiplications`. Each beamformer also has `.diverged_trials`, `.seconds` and `.backend`.
    `plot(ax)` draws the curves.

    >>> import torchbeam as tb
    >>> run = tb.simulate({"rls": tb.Rls()}, tb.Scenario(sensors=8, sources=3), trials=20)
    >>> bool(run.beamformers["rls"].sinr_db[-1] < run.optimum_sinr_db[-1])
    True
    """
    plan, scenario = checks.build(Plan, settings), scenario or Scenario()
    device = pick_device(plan.device)
    if not beamformers:
        raise ValueError("beamformers must name at least one beamformer")
    plan.check(scenario)
    machine = total_memory(device)
    fitting_trials(scenario, plan, len(beamformers), 0, machine)  # Before building the array.
    constraints = constraints or as_constraints(scenario.steering())
    if constraints.sensors != scenario.sensors or constraints.leading:
        raise ValueError(
            f"constraints must be one set, for {scenario.sensors} sensors; "
            f"got a matrix {list(constraints.matrix.shape)}"
        )
    with torch.no_grad():
        feasible = FeasibleSet.of(constraints).to(getattr(torch, plan.dtype))
    backends = backends_in_study(beamformers, plan.backend)
    on_numba = []
    for label, former in beamformers.items():
        checks.require(f"beamformers.{label}", former, BEAMFORMER)
        with checks.within(f"beamformers.{label}."):
            former.check(feasible)
        with checks.within(f"beamformers.{label}: "):
            if pick_backend(former, device, plan.masking, backends[label]) == "numba":
                on_numba.append(former)
    draws = pick_source(device, plan.backend)
    per_trial = beamformer_bytes(beamformers.values(), feasible)
    fitting = fitting_trials(scenario, plan, len(beamformers), per_trial, machine)
    size = min(plan.trials, fitting)
    if device.type == "cpu":
        size = min(size, _CPU_BATCH)

    def run_chunk(first: int) -> Simulation:
        trials = range(first, min(first + size, plan.trials))
        scene = Scene(scenario, plan.seed, trials, device, draws)
        chunk = Chunk(beamformers, scene, feasible.to(device), plan, room=fitting // size)
        chunk.run(progress)
        return chunk.result()

    try:
        with torch.inference_mode(), threads.torch_threads(1):
            if on_numba and processes.count() > 1:
                from torchbeam.engine.compiled import compile_side_by_side

                compile_side_by_side(on_numba, feasible.to(device))
            result = reduce(Simulation.merge, map(run_chunk, range(0, plan.trials, size)))
            result = _with_costs(result, beamformers, feasible, plan) if plan.cost else result
    except torch.cuda.OutOfMemoryError:
        raise ValueError(
            f"{device} ran out of memory with {size} trials in a batch; lower memory_gb from "
            f"{plan.memory_gb}, or free the device"
        ) from None
    for label, curves in result.beamformers.items():
        if curves.diverged_trials:
            warnings.warn(
                f"{label}: {curves.diverged_trials} of {plan.trials} trials diverged, and count as "
                "an SINR of 0; lower its step or raise its bound",
                RuntimeWarning,
                stacklevel=2,
            )
    return result
