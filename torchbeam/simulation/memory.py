"""How many trials fit in one batch."""

from collections.abc import Iterable

import torch

from torchbeam.beamformers.base import Beamformer
from torchbeam.constraints import FeasibleSet
from torchbeam.devices import total_memory
from torchbeam.engine import pilot_snapshots
from torchbeam.simulation.draws import GROUP
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.scene import BLOCK

# On a CPU a larger batch falls out of the cache, and only costs memory.
_CPU_BATCH = 1000
_BYTES_PER_CURVE_POINT = 1000


def _state_bytes(former: Beamformer, feasible: FeasibleSet) -> int:
    return sum(value.numel() * value.element_size() for value in former.start(feasible, 1).values())


def _bytes_per_trial(formers: list[Beamformer], scenario: Scenario, feasible: FeasibleSet) -> int:
    m, q, size = scenario.sensors, scenario.sources, feasible.basis.element_size()
    states = [_state_bytes(former, feasible) for former in formers]
    working = max(
        4 * state + former.scratch_bytes(m) + (size + 32) * m * pilot_snapshots(former, m)
        for former, state in zip(formers, states, strict=True)
    )
    own_truth = scenario.doas == "random" or scenario.gain_error_db or scenario.phase_error_deg
    truth = 16 * m * (4 * q + 3 * m) if own_truth else 0
    return sum(states) + working + truth + size * BLOCK * (4 * m + 3 * q)


def chunk_trials(
    formers: Iterable[Beamformer],
    scenario: Scenario,
    feasible: FeasibleSet,
    plan: Plan,
    device: torch.device,
) -> int:
    """The batch size under `plan.memory_gb`. Meta tensors give the shapes, allocating nothing."""
    formers, shapes = list(formers), feasible.to("meta")
    per_trial = _bytes_per_trial(formers, scenario, shapes)
    curves = _BYTES_PER_CURVE_POINT * len(formers) * (plan.snapshots // plan.stride)
    budget = plan.memory_gb * 1e9
    if curves > budget:
        raise ValueError(
            f"the curves alone need about {curves / 1e9:.3g} GB, above memory_gb={plan.memory_gb}; "
            "raise evaluate_every or memory_gb, or lower snapshots"
        )
    fixed = curves + 64 * scenario.sensors * (scenario.sensors + scenario.sources)
    least, machine = fixed + GROUP * per_trial, total_memory(device)
    if least > min(budget, machine):
        limit, remedy = f"memory_gb={plan.memory_gb}", "raise memory_gb"
        if least > machine:
            limit, remedy = (
                f"the {machine / 1e9:.3g} GB of {device}",
                "pick fewer beamformers with only",
            )
        raise ValueError(
            f"the smallest batch, {GROUP} trials, needs about {least / 1e9:.3g} GB, above {limit}; "
            f"{remedy}, or lower scenario.sensors or scenario.sources"
        )
    fitting = int(min(budget, machine) - fixed) // per_trial // GROUP * GROUP
    return min(plan.trials, fitting, _CPU_BATCH if device.type == "cpu" else fitting)
