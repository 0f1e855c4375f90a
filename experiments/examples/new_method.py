"""A new method, tuned beside its rivals and swept over SNR, with a figure and a table for a paper.

Copy this file, and put your own class in place of `AveragedSg`.
"""

import sys
from dataclasses import dataclass
from typing import Any

import torch

import torchbeam as tb

State = dict[str, torch.Tensor]


@dataclass(frozen=True)
class AveragedSg(tb.Beamformer):
    """Normalised SG, whose weights are averaged over time. It stands in for your method."""

    step: float = 0.1
    averaging: float = 0.05
    search = {"step": tb.Range(1e-4, 2, log=True), "averaging": tb.Range(1e-3, 1, log=True)}

    def start(self, feasible: Any, trials: int) -> State:
        quiescent = feasible.quiescent.expand(trials, -1)
        return {"w": quiescent, "fast": quiescent}

    def update(self, state: State, snapshot: Any, feasible: Any) -> State:
        x = snapshot.x
        output = torch.linalg.vecdot(state["fast"], x)
        gain = self.step * output.conj() / torch.linalg.vecdot(x, x)
        fast = feasible.restore(state["fast"] - gain[:, None] * x)
        return {"w": torch.lerp(state["w"], fast, self.averaging), "fast": fast}


def main(folder: str = "outputs/new_method") -> None:
    beamformers = {
        "mine": AveragedSg(),
        "sg": tb.Sg(),
        "jio_sm_sg": tb.JioSmSg(bound=tb.ParameterDependentBound(noise_power="auto")),
        "avf": tb.Avf(),
        "rls": tb.Rls(),
    }
    scenario = tb.Scenario(sensors=16, doas=[30, 55, 75, 110, 140], modulation="gaussian")
    grid = {"scenario.snr_db": [-10, 0, 10, 20]}
    study = tb.sweep(beamformers, scenario, grid, trials=500, snapshots=200, tune=True)
    study.save(folder, figure={"formats": []})
    table = study.report(
        f"{folder}/report",
        baseline="sg",
        legends={"mine": "Proposed", "jio_sm_sg": "JIO-SM-SG"},
        figure={"width": "one_column"},
    )
    print(table)
    print(f"\nThe page is {folder}/report/index.html; best.tex and lead.pdf are beside it.")


if __name__ == "__main__":
    main(*sys.argv[1:])
