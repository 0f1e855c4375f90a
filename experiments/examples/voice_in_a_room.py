"""Pick one of two voices out of a room, in the recording that make_room leaves."""

import numpy as np
import soundfile
from matplotlib import pyplot

import torchbeam as tb

capture = tb.load("outputs/room/talk.wav", positions_m="outputs/room/mics.csv")
print("Voices at", tb.locate(capture).azimuth_deg.round(), "degrees")

results = {
    "delay-and-sum": tb.listen(capture, 180, beamformer=tb.DelayAndSum()),
    "two_pass": tb.listen(capture, 180),
    "dry_voice": tb.listen(capture, 180, method="dry_voice"),
}
direct, rate = soundfile.read("outputs/room/direct.wav")  # the voice at 180°, without its room
for name, heard in results.items():
    match = np.corrcoef(np.asarray(heard.output), direct)[0, 1] ** 2
    print(f"{name}: SI-SDR {10 * np.log10(match / (1 - match)):+.1f} dB")

output = np.asarray(results["dry_voice"].output)
soundfile.write("outputs/voice_in_a_room.wav", output, rate)
sounds = {
    "One microphone": soundfile.read("outputs/room/talk.wav")[0][:, 0],
    "The output of dry_voice": output,
    "The voice at 180° alone": direct,
}
figure, axes = pyplot.subplots(3, figsize=(8, 4.5), sharex=True, sharey=True, layout="constrained")
for ax, (title, sound) in zip(axes, sounds.items(), strict=True):
    ax.plot(np.arange(len(sound)) / rate, sound, linewidth=0.4)
    ax.set(title=title, ylabel="Amplitude", xlim=(0, 8))
axes[-1].set_xlabel("Time (s)")
figure.savefig("outputs/voice_in_a_room.png", dpi=130)
