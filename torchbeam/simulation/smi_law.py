"""The exact mean SINR of unloaded SMI on Gaussian data, with the right steering vector.

Without the signal in training, ρ = SINR/S follows Beta(n − m + 2, m − 1), where S is the optimum
(Reed, Mallett and Brennan, 1974). With it, SINR = Sρ/(1 + S(1 − ρ)) for the same ρ (Boroson, 1980).
Both are from memory, and the tests hold the simulation to them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchbeam.simulation.scenario import Scenario

# Of log(ρ/(1 − ρ)), in which the density is smooth and falls off exponentially on both sides.
_LOGITS = np.linspace(-40, 40, 8001)


def require_applicable(scenario: Scenario | None, constraints: Mapping[str, Any]) -> None:
    if scenario is None:
        raise ValueError("figure.smi_law needs the scene, whose file of positions is gone")
    interferers = scenario.interferers()
    obstacles = {
        "scenario.modulation=gaussian": scenario.modulation != "gaussian",
        "no look error, coupling, or errors and directions that are drawn": (
            scenario.look_error_deg or scenario.coupling or scenario.varies_by_trial
        ),
        "interferers that neither move, switch nor echo the signal": any(
            one.deg_per_snapshot or one.start > 1 or one.stop or one.coherent for one in interferers
        ),
        "no constraint but the look direction's": any(
            value for key, value in constraints.items() if key != "gamma"
        ),
    }
    for needed, is_missing in obstacles.items():
        if is_missing:
            raise ValueError(
                f"figure.smi_law holds only with {needed}; see to that, or set it false"
            )


def mean_sinr_db(scenario: Scenario, optimum: float, snapshots: Sequence[int]) -> np.ndarray:
    """For a linear `optimum`. NaN before m snapshots, where SMI has no solution."""
    m = scenario.sensors
    log_share = -np.logaddexp(0, -_LOGITS)
    log_rest = -np.logaddexp(0, _LOGITS)
    sinr = optimum * np.exp(log_share)
    if scenario.signal_in_training:
        sinr = sinr / (1 + optimum * np.exp(log_rest))
    means = np.full(len(snapshots), np.nan)
    for point, n in enumerate(snapshots):
        if n >= m:
            log_density = (n - m + 2) * log_share + (m - 1) * log_rest
            means[point] = np.average(sinr, weights=np.exp(log_density - log_density.max()))
    return 10 * np.log10(means)
