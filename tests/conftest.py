import os
import re
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import settings

from torchbeam.kernels.gpu.launching import why_no_triton

pytest.register_assert_rewrite("helpers")
settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.register_profile("fuzz", max_examples=20_000, deadline=None, database=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ["MPLBACKEND"] = "agg"
# The tensors are small, and the tests run side by side.
torch.set_num_threads(1)
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"  # Triton reads this as it is imported.


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs CUDA")


@pytest.fixture
def triton():
    if obstacle := why_no_triton():
        pytest.skip(obstacle)


@pytest.fixture
def public_data(pytestconfig):
    if not os.environ.get("TORCHBEAM_DATA"):
        pytest.skip("set TORCHBEAM_DATA to the folder of public data")
    return pytestconfig.invocation_params.dir / os.environ["TORCHBEAM_DATA"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        status = 0
        try:
            import_module(f"torchbeam.cli.{name}").main()
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        # Whether kernels have to be compiled depends on what ran before.
        err = re.sub(r"Compiling kernels.*\n", "", printed.err)
        return SimpleNamespace(status=status, out=printed.out, err=err)

    with mock.patch.dict(os.environ):
        yield run


@pytest.fixture
def no_drawing(monkeypatch):
    """For tests that do not look at the figures, which take most of a small run's time."""
    monkeypatch.setattr("torchbeam.reporting.style.rendered", lambda figure: {})


@pytest.fixture
def apply(command):
    def run(x, *arguments):
        if not isinstance(x, str | Path):
            np.save("capture.npy", x)
            x = "capture.npy"
        return command("apply", f"input={x}", "hydra.run.dir=out", *arguments)

    return run
