"""Compiles kernels for a GPU that is not there, through the same calls that would launch them.

It needs a process of its own, because Triton's interpreter is chosen when a kernel is defined.
"""

import json
import re
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import torch
import triton
from helpers import FORMERS, on_a_line
from triton.backends.compiler import GPUTarget

import torchbeam as tb
from torchbeam.constraints import FeasibleSet
from torchbeam.engine.backends import has_kernel
from torchbeam.engine.fused import Fused
from torchbeam.kernels.gpu import launching
from torchbeam.simulation.device_draws import DeviceGenerators

TARGETS = {
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
compiled = []


def compile_only(self, *arguments, warmup, **options):
    compiled.append(run(self, *arguments, warmup=True, **options))


def resources(kernel):
    if "amdgcn" in kernel.asm:
        text = kernel.asm["amdgcn"]
        patterns = r"\.vgpr_count:\s+(\d+)", r"\.private_segment_fixed_size:\s+(\d+)"
    else:
        with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
            file.write(kernel.asm["cubin"])
            file.flush()
            command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
            text = subprocess.check_output(command, text=True)
        patterns = r"REG:(\d+)", r"STACK:(\d+)"
    registers, spilled = (int(re.search(pattern, text)[1]) for pattern in patterns)
    # Such as 0.05000000074505806, where the interpreter has 0.05.
    rounded = re.findall(r"constant (\d+\.\d{12,}) : f64", kernel.asm["ttir"])
    rounded = [text for text in rounded if torch.tensor(float(text)).item() == float(text)]
    return {"registers": registers, "spilled_bytes": spilled, "rounded_literals": rounded}


def launch_twice(former, sensors, dtype, count=1):
    """As the check on first use does, and as a study does."""
    former = on_a_line(former, sensors)
    count = 1 if isinstance(former, tb.SmDuvall) else count
    for trials, own, snapshots, wanted in ((2, 2, 5, True), (16, 1, 1, False)):
        columns = torch.randn(own, sensors, count, dtype=torch.complex128)
        feasible = FeasibleSet.of(tb.Constraints(columns, [1] * count), (own,)).to(dtype)
        stream = Fused(former, feasible, trials)
        assert stream.fits
        stream.start_bound(None)
        x = torch.zeros(snapshots + 1, trials, sensors, dtype=dtype)[1:]
        stream.advance(x, x.new_empty(snapshots, trials) if wanted else None)
    assert compiled[-1] is compiled[-2], "the kernel that is checked is not the one that runs"
    return resources(compiled[-1])


def report():
    found, seen = {}, set()
    for name, small in FORMERS.items():
        if has_kernel(small, "triton") and not name.endswith("variant"):
            kind = type(small)
            former = kind(**{k: getattr(small, k) for k in ("array", "bound") if hasattr(small, k)})
            found[f"{name} complex64"] = launch_twice(former, 64, torch.complex64)
            if kind not in seen:
                found[f"{name} complex128"] = launch_twice(former, 64, torch.complex128)
                found[f"{name} odd"] = launch_twice(small, 7, torch.complex64, 2)
                seen.add(kind)
    found["rank 1"] = launch_twice(tb.MswfSg(1), 1, torch.complex64)
    DeviceGenerators([1, 2], torch.device("cpu")).uniform(1000)
    return found | {"twister": resources(compiled[-1])}


def pretend(target):
    assert not launching.is_interpreted()
    triton.JITFunction.run = compile_only
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0,
            get_current_stream=lambda device: 0,
            get_current_target=lambda: TARGETS[target],
        )
    )


run = triton.JITFunction.run
if __name__ == "__main__":
    pretend(sys.argv[1])
    print(json.dumps(report()))
