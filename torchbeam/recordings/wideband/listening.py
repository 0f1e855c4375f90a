from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import direction
from torchbeam.formats.writing import Output
from torchbeam.recordings import tracks
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.choice import former_of
from torchbeam.recordings.findings import Beamformed, Peak, Scan, Verdict
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.wideband import voice
from torchbeam.recordings.wideband.listener import Listener, block_samples
from torchbeam.recordings.wideband.movers import Turned
from torchbeam.settings import checks, notices

TITLES = {
    "two_pass": "Quiet-look, two passes",
    "causal": "Quiet-look, causal",
    "voice": "Voice",
    "dry_voice": "Dry voice",
}
_VOICES, _LEAST_KEPT = ("voice", "dry_voice"), 0.01
_NEAR_DEG = 20.0
_Look = tuple[float, float]


def method_of(keys: Listening) -> str:
    implied = "two_pass" if keys.beamformer is None else "per_bin"
    return implied if keys.method == "auto" else keys.method


def check(capture: Capture, keys: Listening, look: _Look) -> None:
    assert capture.setting
    capture.setting.require_a_frame(capture.snapshots)
    keys.warn_if_set(["lead_in", "look_search_deg", "constraints"], "on this wideband run")
    if (method := method_of(keys)) in _VOICES:
        setting = replace(capture.setting, stretch=2)
        if setting.centre_hz:
            raise ValueError(f"method={method} is for sound, not complex samples; leave it out")
        if capture.snapshots < (least := voice.least_samples(setting)):
            raise ValueError(
                f"method={method} learns from at least {least / setting.rate:.2g} s on this array, "
                f"and has {capture.snapshots / setting.rate:.2g} s; give more, or use "
                "method=two_pass"
            )
    if keys.follow and keys.look_distance:
        raise ValueError("follow tracks a direction only; leave out look_distance")
    if method != "per_bin":
        keys.warn_if_set(["beamformer"], f"with method={method}")
        if keys.backend in ("numba", "triton"):
            raise ValueError(
                f"backend={keys.backend} cannot be used: method={method} has no compiled kernel; "
                "use backend=auto"
            )


def _verdict(scan: Scan, look: _Look, angles: Angles) -> Verdict:
    def apart(peak: Peak) -> float:
        # Small arrays tell elevation badly, so it counts only as it brings azimuths together.
        elevation = max(abs(peak.elevation_deg), abs(look[1]))
        pair = direction([peak.azimuth_deg, angles.folded(look[0])], elevation)
        return float((pair[0] @ pair[1]).clamp(-1, 1).acos().rad2deg())

    nearest = min([*scan.peaks, *scan.unlisted], key=apart, default=None)
    if nearest and apart(nearest) < _NEAR_DEG:
        return "unknown"
    return scan.warn_of_no_source(look[0], nearest, angles)


def listen(
    found: Prepared, scan: Scan, keys: Listening, look: _Look, output: Output, device: torch.device
) -> Beamformed:
    setting, method = found.setting, method_of(keys)
    former = former_of(keys, setting.array, [], "estimate") if method == "per_bin" else None
    dtype = getattr(
        torch, found.capture.recording.precision.name if keys.dtype == "auto" else keys.dtype
    )
    gains = torch.ones(
        1, setting.array.sensors, dtype=dtype if setting.centre_hz else dtype.to_real()
    )

    length, total, turned = block_samples(setting), found.capture.snapshots, None
    if method in _VOICES:
        setting = replace(setting, stretch=2)
        longest = max(round(voice.MOST_SECONDS * setting.rate), 2 * voice.least_samples(setting))
        length = -(-total // -(-total // longest))
    if keys.follow and scan.tracks:
        course = scan.tracks.snapshots, tracks.followed(scan.tracks, look, found.angles)
        turned = Turned(setting, look, course)

    def blocks(title: str) -> Iterator[Tensor]:
        return (x.to(device, gains.dtype)[None] for x in found.blocks(title, length))

    with checks.within("beamformer: "):
        aim = (*look, keys.look_distance)
        listener = Listener(
            setting,
            aim,
            gains.to(device),
            former,
            method == "causal",
            keys.backend,
            voice=method * (method in _VOICES),
            analysis=turned,
        )
        if method == "two_pass":
            listener.learn(blocks("Learning"))
        title = f"{former.title} in each bin" if former else TITLES[method]
        with output.writing(gains.numpy().dtype, title) as write:
            for block in listener.run(blocks("Beamforming")):
                if not block.sum().isfinite():
                    raise ValueError(
                        "it diverged on this data; change its step or bound, or leave it out"
                    )
                write(block[0].cpu().numpy())
    used, verdict = listener.method, _verdict(scan, look, found.angles)
    if isinstance(used, voice.Voice) and used.kept_share < _LEAST_KEPT:
        notices.warn(
            f"method=dry_voice has taken away {1 - used.kept_share:.1%} of the sound, as it "
            "does with a steady tone; for anything but speech use method=two_pass"
        )
    weights = used.weights[0].cpu().numpy()
    return Beamformed(title, look, weights, used.update_rate, str(device), used.backend, verdict)
