"""The numbers behind docs/findings/paper.md: both figures, and other readings of the paper."""

import tempfile
from itertools import starmap
from pathlib import Path
from typing import Any

import torchbeam as tb
from experiments.common import markdown, run_torchbeam

HEADER = ["beamformer", "SINR at 100 (dB)", "final SINR (dB)", "updates (%)"]


def figure_row(label: str, entry: dict[str, Any]) -> list[str]:
    sinr, rate = entry["final_sinr_db"], entry["update_rate"]
    return [
        f"`{label}`",
        f"{entry['sinr_at_100_db']:.2f}",
        f"{sinr:.2f} ± {entry['final_sinr_ci_db'][1] - sinr:.2f}",
        f"{100 * rate:.1f} ± {100 * (entry['update_rate_ci'][1] - rate):.2f}",
    ]


def reading_rows(name: str, scenario: tb.Scenario, initial: float | None) -> list[list[str]]:
    bound = tb.ParameterDependentBound(noise_power=scenario.noise_power, initial=initial)
    formers = {
        "JIO-SM-SG, Table 1 start": tb.JioSmSg(bound=bound, init="identity"),
        "JIO-SM-SG, subarray start": tb.JioSmSg(bound=bound),
        "SM-SG": tb.SmSg(bound),
        "AVF": tb.Avf(),
    }
    run = tb.simulate(formers, scenario, evaluate_every=1000)
    return [
        [
            name,
            label,
            f"{c.sinr_db[run.snapshots.index(100)]:.2f}",
            f"{c.sinr_db[-1]:.2f} ± {c.band_db[1][-1] - c.sinr_db[-1]:.2f}",
            f"{100 * c.update_rate[-1]:.1f}",
        ]
        for label, c in run.beamformers.items()
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for experiment in ("paper", "bounds"):
            summary = run_torchbeam(Path(scratch, experiment), f"experiment={experiment}")
            print(markdown(HEADER, starmap(figure_row, summary["beamformers"].items())))
    rows = reading_rows("δ(0) = 0", tb.Scenario(), 0.0)
    rows += reading_rows("drawn DOAs", tb.Scenario(doas="random"), None)
    # Steering entries of modulus 1 raise each source by the array gain against the noise.
    rows += reading_rows("unit-modulus steering", tb.Scenario(snr_db=28.06, inr_db=48.06), None)
    print(markdown(["reading", *HEADER], rows))


if __name__ == "__main__":
    main()
