"""What surrounds the GPU kernels: the choice, each fallback, the launches, and TF32."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import FORMERS, A, assert_refused, data, gaussian, read_summary
from numpy.random import default_rng
from numpy.testing import assert_allclose

import torchbeam as tb
from experiments.benchmarks import launches
from torchbeam.engine import first_use, pick_backend
from torchbeam.kernels.gpu import launching
from torchbeam.runtime import devices

SMALL = ("trials=2", "snapshots=4", "scenario.sensors=8", "scenario.sources=3", "only=[sg,sm_sg]")


@pytest.fixture
def gpu(triton, monkeypatch):
    """The CPU passes for a GPU, on which nothing has been checked yet."""
    if torch.cuda.is_available():
        pytest.skip("needs Triton's interpreter")
    monkeypatch.setattr(devices, "is_gpu", lambda device: True)
    monkeypatch.setattr(first_use, "_verdicts", {})


class Own(tb.Sg):
    pass


class OwnBound(tb.FixedBound):
    pass


def test_auto_takes_triton_for_exactly_our_classes_and_bounds(triton):
    def picked(former, masking="auto"):
        return pick_backend(former, torch.device("cuda"), masking, "auto")

    fused = {type(former).__name__ for former in FORMERS.values() if picked(former) == "triton"}
    assert fused == {"Sg", "SmSg", "JioSg", "JioSmSg", "MswfSg", "SmLowRank", "SmDuvall"}
    assert {picked(Own()), picked(tb.SmSg(OwnBound(1))), picked(tb.Sg(), "dense")} == {"torch"}


def test_on_a_cpu_it_needs_the_interpreter(monkeypatch, command):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(ValueError, match="need CUDA, or TRITON_INTERPRET=1.*use backend=auto"):
        tb.beamform(tb.Sg(), data(3), A, backend="triton")
    assert_refused(command("simulate", "backend=triton", "device=cpu"), "TRITON_INTERPRET=1")


@pytest.mark.parametrize(
    ("formers", "cause"),
    [([tb.Rls()], "Rls has no Triton kernel"), ([tb.Sg(), Own()], "Own has no Triton kernel")],
)
def test_insisting_on_a_kernel_that_is_not_there(triton, formers, cause):
    with pytest.raises(ValueError, match=cause):
        tb.beamform(formers[-1], data(3), A, backend="triton")
    with pytest.raises(ValueError, match=cause):
        tb.simulate(
            {former.title + str(k): former for k, former in enumerate(formers)}, backend="triton"
        )


def absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)


def too_old(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.2.0+git1"))


def no_compiler(monkeypatch):
    monkeypatch.setenv("TRITON_INTERPRET", "0")
    monkeypatch.setenv("CC", "no-such-compiler")


def spoil(monkeypatch, name, change):
    launch = launching.launch

    def spoilt(kernel, *arguments):
        launch(kernel, *arguments)
        if kernel.__name__ == name:
            change(arguments)

    monkeypatch.setattr(launching, "launch", spoilt)


def wrong_kernel(monkeypatch):
    """SG's step is 2% off, which the study's own small step would hide."""
    from torchbeam.engine.fused import Fused

    bind = Fused._bind
    monkeypatch.setattr(Fused, "_bind", lambda self: (self._numbers[-1:].mul_(1.02), bind(self)))


def failing_launch(monkeypatch):
    spoil(monkeypatch, "advance", lambda _: 1 / 0)


def wrong_draws(monkeypatch):
    spoil(monkeypatch, "fill_uniform", lambda arguments: arguments[3][1, -1].zero_())


def other_normals(monkeypatch):
    monkeypatch.setattr("torchbeam.simulation.device_draws._RUN", 8)


@pytest.mark.parametrize(
    ("fault", "cause", "backend", "draws"),
    [
        (absent, "Triton is not installed", "torch", "host"),
        (too_old, "Triton 3.2.0+git1 is older", "torch", "host"),
        (no_compiler, "no C compiler", "torch", "host"),
        (wrong_kernel, "Sg differs from its class", "torch", "triton"),
        (failing_launch, "Sg failed to run (ZeroDivisionError", "torch", "triton"),
        (wrong_draws, "the host draws", "triton", "host"),
        (other_normals, "the host draws", "triton", "host"),
    ],
)
def test_each_fallback(gpu, monkeypatch, command, no_drawing, fault, cause, backend, draws):
    keys = (*SMALL[:-1], "only=[sg]")
    assert command("simulate", *keys, "backend=torch", "hydra.run.dir=plain").err == ""
    fault(monkeypatch)
    run = command("simulate", *keys, "hydra.run.dir=out")
    (line,) = run.err.splitlines()
    assert run.status == 0 and line.startswith("warning: ") and cause in line
    summary, plain = (read_summary(Path(name)) for name in ("out", "plain"))
    entry = summary["beamformers"]["sg"]
    assert (entry["backend"], summary["draws"]) == (backend, draws)
    assert entry["final_sinr_db"] == pytest.approx(
        plain["beamformers"]["sg"]["final_sinr_db"], 1e-4
    )
    assert_refused(command("simulate", *keys, "backend=triton"), "backend=triton cannot be used")


def test_a_size_that_does_not_fit(gpu):
    x, a = gaussian(default_rng(0), 2, 3, 1100), tb.Array.ula(1100).steering(80.0)
    with pytest.warns(UserWarning, match="1100 sensors does not fit.*torch does the work"):
        assert tb.beamform(tb.JioSg(), x, a).backend == "torch"
    with pytest.raises(ValueError, match="does not fit"):
        tb.beamform(tb.JioSg(), x, a, backend="triton")


def test_a_kernel_is_checked_once(gpu, monkeypatch):
    launched = []
    spoil(monkeypatch, "advance", launched.append)
    for step in (1e-3, 2e-3):
        assert tb.beamform(tb.Sg(step), data(2), A).backend == "triton"
    assert len(launched) == 3


def test_the_default_study_asks_little_of_a_gpu(triton):
    launched, copied, late_copies = launches.count().values()
    assert 1000 < launched < 16_000
    assert 0 < copied < 5e6
    assert late_copies == 0


def test_a_cpu_run_does_not_import_triton(tmp_path):
    script = (
        "import sys; from torchbeam.cli.simulate import main; main(); "
        "assert 'triton' not in sys.modules"
    )
    command = [sys.executable, "-c", script, *SMALL, "device=cpu"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


WATCH_TF32 = """
import torch, torchbeam as tb
def settings():
    try:
        old = torch.get_float32_matmul_precision()
    except RuntimeError:
        old = "mixed"
    return old, *(b.matmul.fp32_precision for b in (torch.backends.cuda, torch.backends.mkldnn))
seen = set()
class Spy(tb.Sg):
    def update(self, state, snapshot, feasible):
        seen.add((*settings(), torch.backends.cuda.matmul.allow_tf32))
        if self.step == 0:
            raise KeyError
        return {}
for setting in (
    "torch.backends.fp32_precision = 'tf32'",
    "torch.backends.fp32_precision = 'none'; assert settings() == ('highest', 'none', 'none')",
    "torch.backends.cuda.matmul.fp32_precision = 'tf32'",
    "torch.backends.cuda.matmul.allow_tf32 = True",
    "torch.set_float32_matmul_precision('medium')",
):
    exec(setting)
    before = settings()
    tb.simulate({"a": Spy()}, trials=1, snapshots=1)
    try:
        tb.beamform(Spy(0), torch.ones(1, 2) + 0j, [1, 0])
    except KeyError:
        pass
    assert settings() == before, setting
assert seen == {("highest", "ieee", "ieee", False)}, seen
"""


@pytest.mark.skipif(not hasattr(torch.backends, "fp32_precision"), reason="needs torch 2.9")
def test_tf32_is_off_during_a_call_and_as_it_was_afterwards():
    subprocess.run([sys.executable, "-c", WATCH_TF32], check=True)


@pytest.mark.parametrize("doas", ["even", "random"])
def test_scoring_in_one_batch_gives_the_same_statistics(monkeypatch, doas):
    def run():
        formers = {name: FORMERS[name] for name in ("Sg", "SmRls-rate", "Avf")}
        scenario = tb.Scenario(sensors=8, sources=3, doas=doas, scattering="incoherent")
        return tb.simulate(formers, scenario, trials=9, snapshots=30, dtype="complex128", ber=True)

    apart = run()
    monkeypatch.setattr("torchbeam.simulation.scene.Scene.is_on_host", False)
    for together, alone in zip(run().beamformers.values(), apart.beamformers.values(), strict=True):
        for name in ("band_db", "update_rate", "ber", "histograms"):
            assert_allclose(getattr(together, name), getattr(alone, name), atol=1e-9)
        assert (together.bound is None) == (alone.bound is None)
        assert_allclose(together.weight_norm.mean, alone.weight_norm.mean)
