"""Every public call gives the same under any of the caller's settings, and on any device."""

import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import A
from numpy.testing import assert_allclose, assert_array_equal
from pretended_gpus import Gpus
from public_calls import CALLS, Place, X, results, scenario

import torchbeam as tb

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_drawing"),
]


@cache
def usual(name):
    return results(name, Place())


@contextmanager
def default_dtype(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
        assert torch.get_default_dtype() == dtype
    finally:
        torch.set_default_dtype(torch.float32)


@contextmanager
def default_device(name):
    torch.set_default_device(name)
    try:
        yield
        assert torch.empty(0).device.type == name
    finally:
        torch.set_default_device(None)


@contextmanager
def autocast():
    with torch.autocast("cpu", torch.bfloat16):
        yield
        assert torch.is_autocast_enabled("cpu")


@contextmanager
def deterministic():
    torch.use_deterministic_algorithms(True)
    try:
        yield
        assert not torch.is_deterministic_algorithms_warn_only_enabled()
    finally:
        torch.use_deterministic_algorithms(False)


SETTINGS = {
    "float64": partial(default_dtype, torch.float64),
    "float16": partial(default_dtype, torch.float16),
    "set_default_device": partial(default_device, "meta"),
    "autocast": autocast,
    "no_grad": torch.no_grad,
    "inference_mode": torch.inference_mode,
    "deterministic": deterministic,
}


def test_no_public_name_is_left_untried():
    assert {name for call in CALLS.values() for name in call.covers} == set(tb.__all__)


@pytest.mark.parametrize("name", CALLS)
def test_the_callers_settings_change_nothing(name):
    expected = usual(name)
    for label, setting in SETTINGS.items():
        with setting():
            found = results(name, Place())
        # With gradients, torch's own path stands in for a kernel.
        tolerance = 1e-12 if name == "tensors_as_settings" else 0
        for got, wanted in zip(found, expected, strict=True):
            assert got.dtype == wanted.dtype, label
            assert_allclose(got, wanted, rtol=tolerance, err_msg=label)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("place", "default"),
    [
        (Place("cuda:1", "cpu"), "cpu"),
        (Place("cpu", "cuda"), "cuda"),
        (Place("cuda:1", "cuda:0"), "cuda"),
    ],
    ids=str,
)
def test_arguments_and_states_go_between_devices(name, place, default):
    expected = usual(name)
    with Gpus(), torch.device(default):
        found = results(name, place)
    for got, wanted in zip(found, expected, strict=True):
        assert got.dtype == wanted.dtype
        assert_allclose(got, wanted, atol=2e-2 * np.nanmax(np.abs(wanted), initial=0))


FORKED = """
import multiprocessing, os, signal, sys, warnings
import numpy as np, torch
warnings.simplefilter("ignore")
torch.set_num_threads(2)
torch.ones(1 << 22).exp().sum()

def job():
    import torchbeam as tb
    drawn = tb.draw(tb.Scenario(sensors=16, sources=3), trials=30, snapshots=200)
    noise = np.random.default_rng(0).normal(size=(1 << 16, 2))
    heard = tb.beamform_wideband(noise, 8000, np.eye(2), 0)
    found = tb.beamform(tb.Smi(refresh=100), drawn.x, drawn.steering).weights.numpy()
    assert torch.get_num_threads() == 2
    return np.append(found, heard.output)

if not (child := os.fork()):  # Before torchbeam is loaded.
    signal.alarm(100)
    job()
    os._exit(0)
assert os.waitpid(child, 0)[1] == 0
expected = job()

import public_calls
def every_call():
    return [len(public_calls.results(name, public_calls.Place())) for name in public_calls.CALLS]

with multiprocessing.get_context("fork").Pool(1) as pool:
    np.testing.assert_allclose(pool.apply_async(job).get(100), expected, atol=1e-4)
    assert all(pool.apply_async(every_call).get(300))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_fork_after_torch_has_used_its_threads():
    tests = Path(__file__).parents[1]
    script = f"import sys; sys.path[:0] = {[str(tests), str(tests.parent)]}\n{FORKED}"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_no_module_makes_a_tensor_as_it_loads():
    """They load on first use, and so under whatever the caller has set by then."""
    script = """
import importlib, pkgutil, torch, torchbeam
class Refusing(torch.overrides.TorchFunctionMode):
    def __torch_function__(self, function, types, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        assert not isinstance(result, torch.Tensor), function
        return result
with Refusing():
    for module in pkgutil.walk_packages(torchbeam.__path__, "torchbeam."):
        if not any(part in module.name for part in ("gpu", "fused", "device_draws", "__main__")):
            importlib.import_module(module.name)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@dataclass(frozen=True)
class Careless(tb.Beamformer):
    """It makes tensors as a script does that has set torch's defaults."""

    def start(self, feasible, trials):
        return super().start(feasible, trials) | {"power": torch.zeros(trials)}

    def update(self, state, snapshot, feasible):
        return {"power": state["power"] + snapshot.y.abs() ** 2}


def test_a_users_class_keeps_the_users_defaults():
    with Gpus(), default_dtype(torch.float64), torch.device("cuda"):
        x = torch.from_numpy(X).to("cuda", torch.complex128)
        power = tb.beamform(Careless(), x, A).state["beamformer"]["power"].numpy(force=True)
        run = tb.simulate(
            {"own": Careless()}, scenario(), trials=2, snapshots=5, dtype="complex128"
        )
    assert_allclose(power, (np.abs(X @ A.conj()) ** 2).sum(1))
    assert run.device == "cuda"


def test_a_state_from_inference_mode_goes_on_outside_it():
    with torch.inference_mode():
        first = tb.beamform(tb.Rls(), X[:, :20], A)
    second = tb.beamform(tb.Rls(), X[:, 20:], A, state=first.state)
    assert_array_equal(second.weights, tb.beamform(tb.Rls(), X, A).weights)
