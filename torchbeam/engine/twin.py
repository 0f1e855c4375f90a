"""What the streams that run a kernel have in common: it changes the class's own state in place."""

import re
from importlib import import_module

import torch
from torch import Tensor

from torchbeam.beamformers.base import Beamformer
from torchbeam.bounds import State
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.stream import Stream

_FOLDERS = {"numba": "cpu", "triton": "gpu"}


def kernel_name(former: Beamformer, backend: str) -> str:
    return type(former).__module__.replace(".beamformers.", f".kernels.{_FOLDERS[backend]}.")


def with_dense_rows(values: Tensor) -> Tensor:
    """Kernels read the last axis as one run of memory."""
    values = values.resolve_conj().resolve_neg()
    return values if values.stride(-1) == 1 else values.contiguous()


class Twin(Stream):
    def __init__(self, former: Beamformer, feasible: FeasibleSet, trials: int) -> None:
        super().__init__(former, feasible, trials)
        self._kernel = import_module(kernel_name(former, self.backend))
        self._gather_state()

    def _gather_state(self) -> None:
        """Fill `_arrays`, of which the entries of the state are views."""
        self._arrays = dict(self.state)
        w = self._arrays["w"] = super().weights().contiguous()
        for stem, axes in getattr(self._kernel, "STACKED", {}).items():
            names = [name for name in self.state if re.fullmatch(rf"{stem}\d+", name)]
            names.sort(key=lambda name: (len(name), name))
            stacked = (w[:, None] if axes == 2 else w.real)[:, :0]  # if there is none
            if names:
                stacked = torch.stack([self.state[name] for name in names], 1)
            self._arrays[stem] = stacked
            self.state |= zip(names, stacked.unbind(1), strict=True)

    def _bind(self) -> None:
        """Prepare the kernel's arguments from `_arrays` and the bound's state."""
        raise NotImplementedError

    def resume(self, state: State, bound_state: State, snapshots: int) -> None:
        super().resume(state, bound_state, snapshots)
        self._gather_state()
        self._bind()

    def start_bound(self, pilot: Tensor | None) -> None:
        super().start_bound(pilot)
        self._bind()

    def weights(self) -> Tensor:
        return self._arrays["w"]
