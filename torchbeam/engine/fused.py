"""Runs a beamformer's Triton kernel: one launch takes all trials through a block."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchbeam import tensors
from torchbeam.beamformers.base import Beamformer, bound_of
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.twin import Twin, with_dense_rows
from torchbeam.kernels.gpu import bounds, driver, launching
from torchbeam.kernels.gpu.registers import Layout
from torchbeam.runtime.devices import current

# A GPU that also drives a screen stops a kernel that runs for seconds.
_MOST_SNAPSHOTS = 1 << 14
# A thread has 255 registers of 4 bytes, and an update needs about as many again as the state.
_USUAL_BYTES_A_WARP, _MOST_BYTES_A_WARP, _MOST_WARPS = 32 * 4 * 48, 32 * 4 * 112, 8
_WORKING_VECTORS = 2


def _real(values: Tensor) -> Tensor:
    return torch.view_as_real(values) if values.is_complex() else values


def _layouts(arrays: Sequence[Tensor]) -> tuple[Layout, ...]:
    return tuple(Layout.of(values.shape[1:], values.is_complex()) for values in arrays)


class Fused(Twin):
    backend = "triton"

    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        super().__init__(former, feasible, trials)
        kernel, bound = self._kernel, bound_of(former)
        self._bound = bounds.TWINS[type(bound).__name__]
        self._sets, self._constants = (
            [values.resolve_conj().clone(memory_format=torch.contiguous_format) for values in part]
            for part in (
                (feasible.quiescent, feasible.basis),
                [self.constants[name] for name in kernel.CONSTANTS],
            )
        )
        numbers = [
            feasible.sensors,
            torch.finfo(feasible.basis.dtype).eps,
            tensors.rounding(feasible.basis),
            *(float(getattr(bound, name)) for name in self._bound.settings),
            *(float(getattr(former, name)) for name in kernel.SETTINGS),
        ]
        self._numbers = torch.tensor(numbers, dtype=torch.float64).to(feasible.basis.device)
        held = [*(self._arrays[name] for name in kernel.STATE), *self._sets, *self._constants]
        held += [feasible.quiescent] * _WORKING_VECTORS
        size = (
            sum(layout.padded_size for layout in _layouts(held))
            * feasible.basis.real.element_size()
        )
        self.fits = size <= _MOST_WARPS * _MOST_BYTES_A_WARP
        self._warps = min(1 << (size // _USUAL_BYTES_A_WARP).bit_length(), _MOST_WARPS)
        if bound is None:
            self._bind()

    def _bind(self) -> None:
        kernel = self._kernel
        groups = (
            [self._arrays[name] for name in kernel.STATE],
            [self.bound_state[name] for name in self._bound.state],
            self._sets,
            self._constants,
        )
        self._arguments = (
            int(len(self.feasible.basis) > 1),
            *(tuple(map(_real, group)) for group in groups),
            self._numbers,
            *map(_layouts, groups),
            len(self._bound.settings),
            len(kernel.SETTINGS),
            self._bound.select,
            kernel.update,
            getattr(kernel, "form", None),
        )

    def advance(self, x: Tensor, output: Tensor | None = None) -> Tensor:
        x, updated = with_dense_rows(x), x.new_empty(x.shape[:2], dtype=torch.bool)
        # Without an output, x stands in its place, and is not written.
        whole = (_real(x), _real(x if output is None else output), updated.view(torch.int8))
        with current(x.device):
            for start in range(0, len(x), _MOST_SNAPSHOTS):
                block = [values[start : start + _MOST_SNAPSHOTS] for values in whole]
                launching.launch(
                    driver.advance,
                    self.trials,
                    self._warps,
                    *(part for values in block for part in (values, *values.stride()[:2])),
                    len(block[0]),
                    int(output is not None),
                    *self._arguments,
                )
        self.snapshots += len(x)
        return updated
