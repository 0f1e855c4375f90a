"""The interpreter accepts code that the compiler refuses, so every kernel is compiled too."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.slow
@pytest.mark.usefixtures("triton")
@pytest.mark.parametrize("target", ["sm_80", "sm_90", "gfx942"])
def test_every_kernel_compiles_without_spilling(target, tmp_path):
    settings = {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": tmp_path, "PYTHONPATH": HERE.parent}
    child = subprocess.run(
        [sys.executable, HERE / "compile_for_gpus.py", target],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert child.returncode == 0, child.stderr
    kernels = json.loads(child.stdout)
    assert len(kernels) > 20
    assert {name: k for name, k in kernels.items() if k["spilled_bytes"] > 16} == {}
    assert {name: k for name, k in kernels.items() if k["rounded_literals"]} == {}
