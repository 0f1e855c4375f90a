"""How many trials fit in one batch. The first estimate needs no torch."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from torchbeam.simulation.plan import BLOCK, GROUP, Plan
from torchbeam.simulation.scenario import Scenario

if TYPE_CHECKING:
    from torchbeam.beamformers.base import Beamformer
    from torchbeam.constraints import FeasibleSet

_BYTES_PER_CURVE_POINT = 1000


def beamformer_bytes(formers: Iterable["Beamformer"], feasible: "FeasibleSet") -> int:
    """Per trial: every state, and the working copies of the hungriest."""
    from torchbeam.engine import pilot_snapshots

    m, held, working = feasible.sensors, 0, 0
    for former in formers:
        state = sum(v.numel() * v.element_size() for v in former.start(feasible, 1).values())
        pilot = 48 * m * pilot_snapshots(former, m)
        held, working = held + state, max(working, 4 * state + former.scratch_bytes(m) + pilot)
    return held + working


def _truth_bytes(scenario: Scenario) -> int:
    """For a trial that has a truth of its own."""
    m, q = scenario.sensors, scenario.sources
    return 16 * m * (4 * q + 3 * m) * scenario.varies_by_trial


def drawing_bytes(scenario: Scenario, trials: int, snapshots: int, itemsize: int) -> int:
    samples = (snapshots + BLOCK) * (scenario.sensors + 1)
    return (
        trials * (itemsize * samples + _truth_bytes(scenario))
        + 64 * scenario.sensors * scenario.sources
    )


def can_pair(plan: Plan, curves: int) -> bool:
    """Whether there is room for the cross-moments of every pair. Merging holds them four times."""
    return 4 * 8 * curves**2 * len(plan.grid()) <= plan.memory_gb * 1e9


def _curve_bytes(plan: Plan, curves: int) -> int:
    return _BYTES_PER_CURVE_POINT * curves * (plan.snapshots // plan.stride)


def _batch_bytes(scenario: Scenario, plan: Plan, curves: int, per_trial: int) -> tuple[int, int]:
    """What a batch needs in any case, and for each trial."""
    m, q = scenario.sensors, scenario.sources
    per_trial += 8 * curves * len(plan.grid()) if plan.per_trial else 0
    per_trial += (8 if plan.dtype == "complex64" else 16) * BLOCK * (4 * m + 3 * q)
    per_trial += _truth_bytes(scenario)
    return _curve_bytes(plan, curves) + 64 * m * (m + q), per_trial


def least_bytes(scenario: Scenario, plan: Plan, curves: int, per_trial: int) -> int:
    """For the smallest batch."""
    fixed, per_trial = _batch_bytes(scenario, plan, curves, per_trial)
    return fixed + GROUP * per_trial


def fitting_trials(
    scenario: Scenario,
    plan: Plan,
    curves: int,
    per_trial: int = 0,
    machine: float = math.inf,
    free_on_gpu: float = math.inf,
) -> int:
    """The most trials that fit the budget, given what the beamformers need `per_trial`."""
    budget = plan.memory_gb * 1e9
    if (results := _curve_bytes(plan, curves)) > budget:
        raise ValueError(
            f"the curves alone need about {results / 1e9:,.2f} GB, above "
            f"memory_gb={plan.memory_gb}; raise evaluate_every or memory_gb, or lower snapshots"
        )
    # Joining a chunk's SINRs to the earlier ones holds them twice.
    kept = 2 * 8 * curves * plan.trials * len(plan.grid()) if plan.per_trial else 0
    if kept > machine:
        raise ValueError(
            f"per_trial needs about {kept / 1e9:,.1f} GB, above the device's {machine / 1e9:.1f} "
            "GB; lower trials, or raise evaluate_every"
        )
    if (least := least_bytes(scenario, plan, curves, per_trial)) > min(budget, machine):
        limit = f"memory_gb={plan.memory_gb}; raise memory_gb"
        if least > machine:
            limit = f"the device's {machine / 1e9:.1f} GB; pick fewer beamformers with only"
        raise ValueError(
            f"the smallest batch, {GROUP} trials, needs at least {least / 1e9:,.3f} GB, above "
            f"{limit}, or lower scenario.sensors or scenario.sources"
        )
    fixed, per_trial = _batch_bytes(scenario, plan, curves, per_trial)
    groups = int(min(budget, machine, free_on_gpu) - fixed) // per_trial // GROUP
    return max(groups, 1) * GROUP
