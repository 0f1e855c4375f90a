"""How often `Reconstruction`'s warning of a coarse grid is right, in random scenes."""

import warnings

import numpy as np

import torchbeam as tb

# The warning was designed on the scenes of lower seeds.
SEEDS = range(1000, 1400)
# What the "auto" grid gains. Between the two, neither a warning nor silence is wrong.
HEALTHY_DB = 0.5
COARSE_DB = 1.5


def gain_and_warning(seed: int) -> tuple[float, bool]:
    rng = np.random.default_rng(seed)
    sensors = int(rng.choice([4, 6, 8, 10, 16, 24, 32]))
    count = int(rng.integers(1, max(2, sensors // 2)))
    geometry = rng.choice(["linear"] * 3 + ["circular"])
    azimuths = rng.choice([*range(15, 72), *range(108, 165)], count, replace=False)
    scenario = tb.Scenario(
        sensors=sensors,
        geometry=geometry,
        doas=list(azimuths + rng.uniform(-0.5, 0.5, count)),
        snr_db=rng.uniform(-10, 30),
        inr_db=rng.uniform(0, 50),
        look_error_deg=rng.choice([0, 0, 1.5]),
        gain_error_db=rng.choice([0, 0, 0, 0.3]),
        modulation="gaussian",
    )
    snapshots = int(rng.choice([2 * sensors, 100, 500]))
    array = scenario.array()
    formers = {"usual": tb.Reconstruction(array), "auto": tb.Reconstruction(array, 2.5, "auto")}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        run = tb.simulate(
            formers, scenario, trials=25, snapshots=snapshots, evaluate_every=snapshots
        )
    return float(run.compare("auto", "usual").lead_db[-1]), bool(raised)


def main() -> None:
    found = [gain_and_warning(seed) for seed in SEEDS]
    healthy = [is_warned for gain_db, is_warned in found if gain_db < HEALTHY_DB]
    coarse = [is_warned for gain_db, is_warned in found if gain_db > COARSE_DB]
    print(f"warned in {sum(coarse)} of {len(coarse)} scenes where auto gains over {COARSE_DB} dB")
    print(f"warned in {sum(healthy)} of {len(healthy)} where it gains under {HEALTHY_DB} dB")


if __name__ == "__main__":
    main()
