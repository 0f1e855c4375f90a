"""SMI's two exact laws over its simulated curves, for docs/findings/rivals.md."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import torchbeam as tb
from torchbeam.reporting import style
from torchbeam.simulation.smi_law import mean_sinr_db

SCENE = tb.Scenario(
    sensors=10, look_deg=87, doas=[60, 40], snr_db=0, snr_per="sensor", modulation="gaussian"
)


@style.styled
def picture() -> Figure:
    figure = style.new_figure(3.2)
    axes = figure.subplots()
    entries = {}
    for index, word in enumerate(("without", "with")):
        scenario = replace(SCENE, signal_in_training=word == "with")
        run = tb.simulate({"smi": tb.Smi(0)}, scenario, snapshots=200)
        law_db = mean_sinr_db(scenario, run.optimum.mean[-1], run.snapshots)
        first = run.snapshots.index(scenario.sensors)
        look = style.line_style(index)
        look["linestyle"] = "none"
        simulated = run.snapshots[first:], run.beamformers["smi"].sinr_db[first:]
        (entries[f"Simulated, {word} the signal in training"],) = axes.plot(*simulated, **look)
        (entries[f"Exact law, {word} it"],) = axes.plot(run.snapshots, law_db, color=look["color"])
    entries["Optimum"] = axes.axhline(run.optimum_sinr_db[-1], c="k", ls="--", lw=1)
    axes.set(xlabel="Snapshots", ylabel=style.SINR_LABEL, xlim=(0, 200))
    style.legend_below(figure, entries, 3)
    return figure


if __name__ == "__main__":
    picture().savefig(Path(__file__).parents[2] / "docs/figures/smi_laws.png", dpi=150)
