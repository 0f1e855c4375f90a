"""Our selective beamformers against full RLS, with their defaults, over sizes and SNRs."""

import torchbeam as tb
from experiments.common import markdown

# (sensors, sources, DOAs). Only the first two were looked at while the methods were designed.
SCENES = [
    (64, 25, "even"),
    (64, 25, "random"),
    (10, 4, "random"),
    (20, 7, "even"),
    (40, 15, "random"),
    (80, 31, "even"),
    (128, 49, "even"),
]


def main() -> None:
    rows = []
    for sensors, sources, doas in SCENES:
        for snr_db in (0, 10, 20):
            scenario = tb.Scenario(sensors=sensors, sources=sources, doas=doas, snr_db=snr_db)
            run = tb.simulate(
                {"rls": tb.Rls(), "sm": tb.SmRls()}, scenario, trials=100, evaluate_every=1000
            )
            iaa = {"iaa": tb.SmIaa(scenario.array())}
            early = tb.simulate(iaa, scenario, trials=100, snapshots=100, evaluate_every=100)
            rls, sm, fast = (*run.beamformers.values(), early.beamformers["iaa"])
            rows.append(
                [
                    f"{sensors}, {sources}, {doas}",
                    snr_db,
                    f"{run.optimum_sinr_db[-1]:.1f}",
                    f"{rls.sinr_db[-1]:.2f}",
                    f"{sm.sinr_db[-1] - rls.sinr_db[-1]:+.2f}",
                    f"{sm.update_rate[-1]:.1%}",
                    f"{sm.sinr_db[run.snapshots.index(100)]:.1f}",
                    f"{fast.sinr_db[-1]:.1f}",
                    f"{fast.update_rate[-1]:.1%}",
                ]
            )
    header = [
        "sensors, sources, DOAs",
        "SNR",
        "optimum",
        "RLS at 1000",
        "SM-RLS − RLS",
        "its updates",
    ]
    print(markdown([*header, "SM-RLS at 100", "SM-IAA at 100", "its updates by 100"], rows))


if __name__ == "__main__":
    main()
