from collections.abc import Iterator

import torch
from torch import Tensor

from torchbeam.angles import Angles
from torchbeam.array import direction
from torchbeam.engine.devices import pick_device
from torchbeam.formats.writing import Output
from torchbeam.recordings.capture import Capture
from torchbeam.recordings.choice import former_of
from torchbeam.recordings.findings import Beamformed, Peak, Scan, Verdict
from torchbeam.recordings.keys import Listening
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.wideband.listener import Listener, block_samples
from torchbeam.settings import checks

_TITLES = {"two_pass": "Quiet-look (ours), two passes", "causal": "Quiet-look (ours), causal"}
_NEAR_DEG = 20.0
_Look = tuple[float, float]


def method_of(keys: Listening) -> str:
    implied = "two_pass" if keys.beamformer is None else "per_bin"
    return implied if keys.method == "auto" else keys.method


def check(capture: Capture, keys: Listening, look: _Look) -> None:
    assert capture.setting
    capture.setting.require_a_frame(capture.snapshots)
    keys.warn_if_set(["lead_in", "look_search_deg", "constraints"], "on this wideband run")
    if (method := method_of(keys)) != "per_bin":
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


def listen(found: Prepared, scan: Scan, keys: Listening, look: _Look, output: Output) -> Beamformed:
    setting, device, method = found.setting, pick_device(keys.device), method_of(keys)
    former = former_of(keys, setting.array, [], "estimate") if method == "per_bin" else None
    dtype = getattr(
        torch, found.capture.recording.precision.name if keys.dtype == "auto" else keys.dtype
    )
    gains = torch.ones(
        1, setting.array.sensors, dtype=dtype if setting.centre_hz else dtype.to_real()
    )

    def blocks(title: str) -> Iterator[Tensor]:
        return (
            x.to(device, gains.dtype)[None] for x in found.blocks(title, block_samples(setting))
        )

    with checks.within("beamformer: "):
        aim = (*look, keys.look_distance)
        listener = Listener(
            setting, aim, gains.to(device), former, method == "causal", keys.backend
        )
        if method == "two_pass":
            listener.learn(blocks("Learning"))
        title = f"{former.title} in each bin" if former else _TITLES[method]
        with output.writing(gains.numpy().dtype, title) as write:
            for block in listener.run(blocks("Beamforming")):
                if not block.sum().isfinite():
                    raise ValueError(
                        "it diverged on this data; change its step or bound, or leave it out"
                    )
                write(block[0].cpu().numpy())
    used, verdict = listener.method, _verdict(scan, look, found.angles)
    weights = used.weights[0].cpu().numpy()
    return Beamformed(title, look, weights, used.update_rate, str(device), used.backend, verdict)
