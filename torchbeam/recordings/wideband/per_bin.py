"""A narrowband beamformer in each frequency bin. The bins are the trials of its batch."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamforming import beamform
from torchbeam.constraints import Constraints
from torchbeam.recordings.wideband.setting import Setting
from torchbeam.settings import notices


class PerBin:
    def __init__(
        self, setting: Setting, steering: Tensor, former: Beamformer, backend: engine.Backend
    ) -> None:
        self._wanted = backend
        self.backend: Any = engine.pick_backend(former, steering.device, "auto", backend)
        self._parts: list[tuple[slice, Any]] = [(slice(None), former)]
        if isinstance(getattr(former, "array", None), Array):
            # Its array is in wavelengths, so each bin needs its own, and they run one by one.
            wavenumbers = (setting.frequencies(setting.frame) / setting.speed).tolist()
            arrays = (Array(setting.array.positions * k) for k in wavenumbers)
            self._parts = [
                (slice(k, k + 1), replace(self._parts[0][1], array=a)) for k, a in enumerate(arrays)
            ]
        self._constraints = [
            Constraints(steering[:, bins, :, None], [1.0]) for bins, _ in self._parts
        ]
        self.state: dict[str, Any] = {
            "streams": [None] * len(self._parts),
            "w": steering / tensors.norm(steering).square().unsqueeze(-1),
            "counts": torch.zeros(2, dtype=torch.long),  # snapshots, and updates
        }

    def output(self, x: Tensor) -> Tensor:
        parts = zip(self._parts, self._constraints, self.state["streams"], strict=True)
        with notices.unsaid():  # Or each bin would give its own doubts.
            results = [
                beamform(former, x[:, bins], constraints, state=state, backend=self._wanted)
                for (bins, former), constraints, state in parts
            ]
        self.backend = results[0].backend
        counts = [x[..., 0].numel(), sum(int(result.updated.sum()) for result in results)]
        self.state = {
            "streams": [result.state for result in results],
            "w": torch.cat([result.weights for result in results], 1),
            "counts": self.state["counts"] + torch.tensor(counts),
        }
        return torch.cat([result.output for result in results], 1)

    @property
    def weights(self) -> Tensor:
        return self.state["w"]

    @property
    def update_rate(self) -> float:
        snapshots, updates = self.state["counts"].tolist()
        return updates / max(snapshots, 1)
