"""A narrowband beamformer in each frequency bin. The bins are the trials of its batch."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchbeam import engine, tensors
from torchbeam.array import Array
from torchbeam.beamformers.base import Beamformer
from torchbeam.beamforming import beamform
from torchbeam.constraints import Constraints
from torchbeam.wideband.model import WidebandModel


class _Batch(NamedTuple):
    """Bins that one beamformer takes together."""

    bins: slice
    beamformer: Beamformer
    constraints: Constraints


def _batches(model: WidebandModel, steering: Tensor, beamformer: Any) -> list[_Batch]:
    def batch(bins: slice, own: Beamformer) -> _Batch:
        return _Batch(bins, own, Constraints(steering[:, bins, :, None], [1.0]))

    if not isinstance(getattr(beamformer, "array", None), Array):
        return [batch(slice(None), beamformer)]
    # Its array is in wavelengths, so each bin needs its own, and they run one by one.
    waves_a_metre = (model.frequencies(model.frame) / model.speed).tolist()
    return [
        batch(slice(k, k + 1), replace(beamformer, array=Array(model.array.positions * scale)))
        for k, scale in enumerate(waves_a_metre)
    ]


class PerBin:
    def __init__(
        self,
        model: WidebandModel,
        steering: Tensor,
        beamformer: Beamformer,
        backend: engine.Backend,
    ) -> None:
        self._wanted_backend = backend
        self.backend: Any = engine.pick_backend(beamformer, steering.device, "auto", backend)
        self._batches = _batches(model, steering, beamformer)
        self.state: dict[str, Any] = {
            "streams": [None] * len(self._batches),
            "w": steering / tensors.norm(steering).square().unsqueeze(-1),
            "counts": torch.zeros(2, dtype=torch.long),  # snapshots, and updates
        }

    def output(self, x: Tensor) -> Tensor:
        """[batch, bins, frames, m] -> [batch, bins, frames]."""
        results = [
            beamform(beamformer, x[:, bins], constraints, state=state, backend=self._wanted_backend)
            for (bins, beamformer, constraints), state in zip(
                self._batches, self.state["streams"], strict=True
            )
        ]
        self.backend = results[0].backend
        updates = sum(int(result.updated.sum()) for result in results)
        self.state = {
            "streams": [result.state for result in results],
            "w": torch.cat([result.weights for result in results], 1),
            "counts": self.state["counts"] + torch.tensor([x[..., 0].numel(), updates]),
        }
        return torch.cat([result.output for result in results], 1)

    @property
    def weights(self) -> Tensor:
        return self.state["w"]

    @property
    def update_rate(self) -> float:
        snapshots, updates = self.state["counts"].tolist()
        return updates / max(snapshots, 1)
