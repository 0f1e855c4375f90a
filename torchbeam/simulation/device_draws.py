"""The numbers of torch's CPU generators, made on a GPU.

The uniforms are the same bit for bit, and the normals to rounding. This rests on how torch turns
words into numbers, which it does not promise, so the two are compared on first use.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchbeam.kernels.gpu import launching, twister
from torchbeam.runtime.devices import current

_STATE = twister.WORDS.value
_WARPS = 8
# torch turns uniforms into normals in runs of this many: the first half gives the radii.
_RUN = 16


def _box_muller(uniforms: Tensor) -> Tensor:
    radial, angular = uniforms.unflatten(-1, (-1, 2, _RUN // 2)).unbind(-2)
    points = torch.polar((1 - radial).log_().mul_(-2).sqrt_(), angular * (2 * math.pi))
    # Adding 0 turns −0 into +0, as on the CPU. A QPSK symbol is the sign.
    return torch.view_as_real(points).mT.flatten(-3).add_(0.0)


class DeviceGenerators:
    def __init__(self, seeds: Sequence[int], device: torch.device) -> None:
        # NumPy's old generator is the same twister, seeded in the same way.
        states = [np.random.RandomState(seed % 2**32).get_state(legacy=False) for seed in seeds]
        words = np.stack([state["state"]["key"] for state in states]).view(np.int32)
        self._state = torch.from_numpy(words).to(device)

    def uniform(self, count: int) -> Tensor:
        """[generators, count]."""
        words = self._state.new_empty(len(self._state), _STATE + count)
        words[:, :_STATE] = self._state
        uniforms = words.new_empty(len(words), count, dtype=torch.float32)
        with current(words.device):
            launching.launch(twister.fill_uniform, len(words), _WARPS, words, uniforms, count)
        self._state.copy_(words[:, count:])
        return uniforms

    def normal(self, count: int) -> Tensor:
        """[generators, count], for a count of at least 16."""
        if not count % _RUN:
            return _box_muller(self.uniform(count))
        # The last 16 are then made anew, from further uniforms.
        uniforms = self.uniform(count + _RUN)
        whole = _box_muller(uniforms[:, : count - count % _RUN])
        return torch.cat([whole[:, : count - _RUN], _box_muller(uniforms[:, count:])], 1)
