"""`draw`: the data of a simulation, for the user's own processing."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.runtime import devices
from torchbeam.runtime.isolation import isolated
from torchbeam.simulation.draws import pick_source
from torchbeam.simulation.memory import drawing_bytes
from torchbeam.simulation.plan import BLOCK, Plan
from torchbeam.simulation.scenario import Scenario
from torchbeam.simulation.scene import Scene


@dataclass(frozen=True)
class Data:
    """What `draw` gives.

    Attributes:
        x: [trials, snapshots, m].
        symbols: [trials, snapshots]: what the wanted source sent, at power 1.
        steering: [m]: the presumed steering vector.
    """

    x: Tensor
    symbols: Tensor
    steering: Tensor
    _scene: Scene = field(repr=False)

    def _for_each_trial(self, values: Tensor) -> Tensor:
        return values.expand(len(self.x), *values.shape[1:]).to(self.x.dtype).clone()

    @property
    @isolated
    def true_steering(self) -> Tensor:
        """[trials, m]: the wanted source's vector, as the sensors hear it at the last snapshot."""
        return self._for_each_trial(self._scene.steering_vectors(self.x.shape[1])[:, 0])

    @property
    @isolated
    def interferer_steering(self) -> Tensor:
        """[trials, interferers, m]: the interferers' steering vectors, likewise."""
        return self._for_each_trial(self._scene.steering_vectors(self.x.shape[1])[:, 1:])

    @property
    @isolated
    def optimum_weights(self) -> Tensor:
        """[trials, m]: those of the highest SINR at the last snapshot."""
        return self._for_each_trial(self._scene.optimum_weights(self.x.shape[1]))

    @property
    @isolated
    def optimum_sinr_db(self) -> Tensor:
        """[trials]: the SINR of `optimum_weights`."""
        return self.sinr_db(self._scene.optimum_weights(self.x.shape[1]))

    @isolated
    def sinr_db(self, weights: Any) -> Any:
        """Of weights [trials, m] or [m], in the true scene at the last snapshot: [trials]."""
        w, (trials, snapshots, m) = tensors.as_tensor(weights, "weights"), self.x.shape
        if w.shape not in ((m,), (1, m), (trials, m)):
            raise ValueError(f"weights must be [{trials}, {m}] or [{m}]; got {list(w.shape)}")
        ratio = self._scene.sinr(
            w.to(self.x.device).expand(trials, m), self._scene.signatures(snapshots)
        )
        return tensors.like(weights, 10 * ratio.log10())


def _draw_on(scenario: Scenario, plan: Plan, device: torch.device) -> Data:
    trials, snapshots = plan.trials, plan.snapshots
    dtype = getattr(torch, plan.dtype)
    needed = drawing_bytes(scenario, trials, snapshots, dtype.itemsize)
    devices.require_room(device, needed)
    if needed > (memory := devices.usable_memory(device)):
        raise ValueError(
            f"{trials} trials of {snapshots} snapshots need about {needed / 1e9:,.1f} GB, above "
            f"the device's {memory / 1e9:.1f} GB; draw fewer, or use simulate, which keeps no data"
        )
    scene = Scene(scenario, plan.seed, range(trials), device, pick_source(device))
    x = torch.empty(trials, snapshots, scenario.sensors, dtype=dtype, device=device)
    symbols = x.new_empty(trials, snapshots)
    for done, block in zip(range(0, snapshots, BLOCK), scene.blocks(snapshots, dtype), strict=True):
        x[:, done : done + BLOCK] = block.x.transpose(0, 1)
        symbols[:, done : done + BLOCK] = block.symbols.transpose(0, 1)
    return Data(x, symbols, scenario.steering().to(x), scene)


@isolated
def draw(
    scenario: Scenario | None = None,
    trials: int = 1000,
    snapshots: int = 1000,
    seed: int = 0,
    *,
    dtype: str = "complex64",
    device: str = "auto",
) -> Data:
    """Just what `simulate` sees with the same settings.

    A size that the device cannot hold is refused, with the estimate.

    >>> import torchbeam as tb
    >>> data = tb.draw(tb.Scenario(sensors=8, sources=3), trials=4, snapshots=200)
    >>> data.sinr_db(tb.beamform(tb.Smi(), data.x, data.steering).weights).shape
    torch.Size([4])
    """
    plan = Plan(trials=trials, snapshots=snapshots, seed=seed, dtype=dtype, device=device)
    return devices.run_on(device, partial(_draw_on, scenario or Scenario(), plan))
