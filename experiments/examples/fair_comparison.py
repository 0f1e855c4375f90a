"""The same four methods in the same scene, at their defaults and then tuned."""

from matplotlib import pyplot

import torchbeam as tb

beamformers = {
    "JIO-SM-SG": tb.JioSmSg(bound=tb.ParameterDependentBound(noise_power="auto")),
    "SG": tb.Sg(),
    "MSWF-SG": tb.MswfSg(),
    "AVF": tb.Avf(),
}
scenario = tb.Scenario(sensors=16, doas=[30, 55, 75, 110, 140], inr_db=20)

figure, axes = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, title in zip(axes, ["At their defaults", "Tuned"], strict=True):
    run = tb.simulate(beamformers, scenario, trials=500, snapshots=300, tune=title == "Tuned")
    lead = run.compare("JIO-SM-SG", "SG")
    low, high = (end[-1] for end in lead.band_db)
    print(f"{title}: JIO-SM-SG leads SG by {lead.lead_db[-1]:+.2f} dB ({low:+.2f} to {high:+.2f})")
    run.plot(ax).set(title=title, ylim=(2, 10.3))
figure.savefig("outputs/fair_comparison.png", dpi=130)
