"""Count what the default study would ask of a GPU. It runs on meta tensors, which hold no values.

Reading one raises an error, so a time loop that finishes has never waited for a result.
"""

from collections import Counter
from typing import Any
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchbeam as tb
from experiments.benchmarks.timing import paper_beamformers
from experiments.common import markdown
from torchbeam.constraints import FeasibleSet, as_constraints
from torchbeam.engine import Backend, first_use
from torchbeam.kernels.gpu import launching
from torchbeam.runtime import devices
from torchbeam.simulation.chunk import Chunk
from torchbeam.simulation.draws import pick_source
from torchbeam.simulation.plan import Plan
from torchbeam.simulation.scene import Scene

_META = torch.device("meta")
_NO_WORK = {"empty", "empty_like", "new_empty", "empty_strided", "_unsafe_view", "resize_"}


class _Launches(TorchDispatchMode):
    """Every operator that does more than view or allocate counts as one launch."""

    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with self:
            result = func.decompose(*args, **(kwargs or {}))
        if result is not NotImplemented:
            return result
        result, name = func(*args, **(kwargs or {})), func.overloadpacket.__name__
        first = result[0] if isinstance(result, tuple | list) else result
        if not getattr(first, "is_meta", False) or func.is_view or name in _NO_WORK:
            return result
        self.counts["launches"] += 1
        source = args[name == "copy_"] if name in ("_to_copy", "copy_") else first
        if source.is_cpu:
            self.counts["bytes"] += source.numel() * source.element_size()
            self.counts["copies"] += 1
        return result


def count(backend: Backend = "auto") -> dict[str, int]:
    """The checks on first use need values, and are left out."""
    plan, scenario, mode = Plan(backend=backend), tb.Scenario(), _Launches()
    feasible = FeasibleSet.of(as_constraints(scenario.steering())).to(torch.complex64)
    copies_by_block: list[int] = []
    with (
        mock.patch.object(devices, "is_gpu", lambda device: device == _META),
        mock.patch.object(first_use, "once", lambda *_: None),
        mock.patch.object(launching, "launch", lambda *_: mode.counts.update(["launches"])),
        torch.inference_mode(),
        mode,
    ):
        scene = Scene(scenario, plan.seed, range(plan.trials), _META, pick_source(_META, backend))
        chunk = Chunk(paper_beamformers(), scene, feasible.to(_META), plan)
        chunk.run(lambda _: copies_by_block.append(mode.counts["copies"]))
    return {
        "launches": mode.counts["launches"],
        "bytes copied to the device": mode.counts["bytes"],
        "copies after the first block": copies_by_block[-1] - copies_by_block[0],
    }


def main() -> None:
    fused, plain = count(), count("torch")
    rows = [[name, f"{fused[name]:,}", f"{plain[name]:,}"] for name in fused]
    print(markdown(["the default study", "`backend=auto`", "`backend=torch`"], rows))


if __name__ == "__main__":
    main()
