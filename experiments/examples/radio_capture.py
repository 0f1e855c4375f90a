"""Recover BPSK from under a jammer, in the recording that make_recording leaves."""

import numpy as np
from matplotlib import pyplot

import torchbeam as tb

capture = tb.load("outputs/example/capture.npy", tb.Array.ula(6))
found = tb.locate(capture)
print("Sources at", found.azimuth_deg.round(1), "degrees")

look = found.look_deg[1]  # The jammer is the stronger, and so comes first.
symbols = np.load("outputs/example/symbols.npy")
ways = {"Delay-and-sum": tb.DelayAndSum(), "Robust Capon, the default": None}

figure, axes = pyplot.subplots(1, 2, figsize=(8, 4), layout="constrained")
for ax, (title, beamformer) in zip(axes, ways.items(), strict=True):
    y = np.asarray(tb.listen(capture, look, beamformer=beamformer).output)
    print(f"{title}: {np.mean(np.sign(y.real) != symbols):.1%} of the bits are wrong")
    ax.scatter(y.real[:2000], y.imag[:2000], s=4, c=np.where(symbols[:2000] > 0, "C0", "C1"))
    ax.set(title=title, xlabel="In phase", ylabel="Quadrature")
    ax.axis("equal")
figure.savefig("outputs/radio_capture.png", dpi=130)
