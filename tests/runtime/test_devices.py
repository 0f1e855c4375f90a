"""What a GPU's faults lead to: a result with `auto`, and a refusal if the GPU was named."""

import os
import sysconfig
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch
from helpers import A, assert_refused, read_summary
from numpy.testing import assert_allclose, assert_array_equal
from omegaconf import OmegaConf
from pretended_gpus import Gpus, cuda_error
from public_calls import CALLS, RADIO, Place, X, results, scenario

import torchbeam as tb
from torchbeam.cli import workers as launchers
from torchbeam.engine import first_use
from torchbeam.kernels.gpu import launching
from torchbeam.runtime import devices, workers
from torchbeam.settings import notices
from torchbeam.simulation.chunk import Chunk

SMALL = ("trials=2", "snapshots=5", "scenario.sensors=8", "scenario.sources=3", "only=[avf]")
FAULTS = {
    "too old": (
        cuda_error("no kernel image is available for execution on the device"),
        "pytorch.org",
    ),
    "no room for a context": (cuda_error("out of memory"), "free its memory"),
    "full": (torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate"), "memory_gb"),
    "solver": (RuntimeError("cusolver error: CUSOLVER_STATUS_INTERNAL_ERROR"), "nvidia-smi"),
}
WORK = {
    "simulate": lambda device: (
        tb.simulate(
            {"avf": tb.Avf(2)}, scenario(), trials=2, snapshots=5, device=device, backend="torch"
        )
        .beamformers["avf"]
        .sinr_db
    ),
    "tune": lambda device: (
        tb.tune(
            tb.Avf(), scenario(), {"rank": [1, 2]}, at=5, trials=2, device=device, backend="torch"
        ).sinr_db
    ),
    "draw": lambda device: tb.draw(scenario(), 2, 5, device=device).x.numpy(),
    "listen": lambda device: tb.listen(tb.load(RADIO, tb.Array.ula(6)), 60, device=device).output,
}


def test_the_pretended_gpus_keep_cudas_rules():
    with Gpus():
        host, first, second = (torch.ones(2, device=name) for name in ("cpu", "cuda", "cuda:1"))
        assert (first[host.long()] * host[0]).view(1, 2).device == torch.device("cuda:0")
        assert first.cpu().is_cpu and host.to(second).device == second.device
        for broken in (
            lambda: host + first,
            lambda: first + second,
            lambda: host[first.long()],
            lambda: host[0].add_(first[0]),
            lambda: torch.stack([host[0], first[0]]),
        ):
            with pytest.raises(RuntimeError, match="same device"):
                broken()
        with pytest.raises(TypeError, match="numpy"):
            np.asarray(first)


@pytest.mark.filterwarnings("ignore:Triton is absent")
@pytest.mark.parametrize("after", [0, 20], ids=["at once", "under way"])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("work", WORK)
def test_auto_ends_in_the_cpus_result_and_a_named_gpu_is_refused(work, fault, after):
    error, remedy = FAULTS[fault]
    expected = WORK[work]("cpu")
    with Gpus() as gpus:
        gpus.fail(error, after)
        with pytest.warns(UserWarning, match=f"the CPU does the work.*{remedy}") as said:
            assert_array_equal(WORK[work]("auto"), expected)
        lines = [str(warning.message) for warning in said if "CPU" in str(warning.message)]
        assert len(lines) == 1 and "\n" not in lines[0] and str(error)[:24] in lines[0]
        assert after or gpus.operators == 1
        gpus.fail(error, after)
        with pytest.raises(
            ValueError, match=f"^device=cuda:1 cannot be used.*{remedy}.*device=cpu$"
        ):
            WORK[work]("cuda:1")
        gpus.fail(None)
        assert devices.pick_device("auto").type == "cuda"


def test_a_fault_of_the_users_class_is_not_taken_for_the_gpus():
    class Broken(tb.Sg):
        def update(self, state, snapshot, feasible):
            raise RuntimeError("shapes do not match")

    with Gpus(), pytest.raises(RuntimeError, match="shapes"):
        tb.simulate({"own": Broken()}, scenario(), trials=2, snapshots=5, backend="torch")


@pytest.mark.parametrize("slip", [lambda w: w + torch.zeros(8), lambda w: w.numpy()])
def test_a_class_that_was_written_for_a_cpu_gets_one(slip):
    class ForCpu(tb.Sg):
        def update(self, state, snapshot, feasible):
            slip(state["w"])
            return {}

    with Gpus(), pytest.warns(UserWarning, match="CPU does the work.*your own class"):
        run = tb.simulate({"own": ForCpu()}, scenario(), trials=2, snapshots=5, backend="torch")
    assert run.device == "cpu"


def test_batches_fit_what_is_free():
    def run():
        return tb.simulate({"sg": tb.Sg()}, scenario(), trials=200, snapshots=5, backend="torch")

    with Gpus(free_bytes=[1e6]):
        found = run()
    assert found.device == "cuda" and found.chunk_trials == 100
    with Gpus(free_bytes=[1e4]), pytest.warns(UserWarning, match="out of memory, with 0.00 GB"):
        assert run().device == "cpu"


def test_auto_goes_with_the_cpus_kernels():
    with Gpus():
        run = tb.simulate({"sg": tb.Sg()}, scenario(), trials=2, snapshots=5, backend="numba")
    assert run.device == "cpu"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_cpu_never_touches_cuda(monkeypatch, command, no_drawing):
    asked = mock.Mock(side_effect=AssertionError)
    for name in ("is_available", "device_count", "_lazy_init", "current_device"):
        monkeypatch.setattr(torch.cuda, name, asked)
    for name in CALLS.keys() - {
        "own_classes",
        "simulating",
    }:  # Counting costs loads torch's compiler.
        results(name, Place())
    assert command("simulate", "-m", *SMALL, "device=cpu", "seed=0,1").status == 0
    hydra = launcher("Local")
    launchers.share_machine(hydra, [{"device": "cpu"}], 2)
    assert not asked.called


def test_an_old_driver_is_named_once(monkeypatch, command, no_drawing):
    def is_available():
        warnings.warn(
            "CUDA initialization: The NVIDIA driver on your system is too old", stacklevel=1
        )
        return False

    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    (line,) = command("simulate", "-m", *SMALL, "seed=0,1").err.splitlines()
    assert "too old" in line and "update the NVIDIA driver" in line
    assert_refused(command("simulate", *SMALL, "device=cuda"), "too old", "update")


@pytest.mark.parametrize("error", [None, FAULTS["too old"][0]], ids=["no Triton", "no GPU"])
def test_a_fallback_computes_nothing_twice(monkeypatch, command, no_drawing, error):
    passes, run = [], Chunk.run
    monkeypatch.setattr(
        Chunk, "run", lambda chunk, *a: passes.append(len(chunk.streams)) or run(chunk, *a)
    )
    with Gpus() as gpus:
        gpus.fail(error)
        done = command("simulate", "-m", *SMALL, "beamformers.avf.rank=2,3,4", "hydra.sweep.dir=s")
    (line,) = done.err.splitlines()
    noted = [read_summary(job)["warnings"] for job in Path("s").glob("*rank*")]
    assert passes == [3] and noted == [[line.removeprefix("warning: ")]] * 3


def test_kernels_are_launched_where_their_tensors_are(triton):
    expected = tb.simulate(
        {"sg": tb.SmSg(tb.RateBound())}, scenario(), trials=2, snapshots=16, device="cpu"
    )
    with Gpus(triton=True), torch.device("cuda"):
        run = tb.simulate(
            {"sg": tb.SmSg(tb.RateBound())}, scenario(), trials=2, snapshots=16, device="cuda:1"
        )
    assert (run.draws, run.beamformers["sg"].backend) == ("triton", "triton")
    assert_allclose(run.beamformers["sg"].sinr_db, expected.beamformers["sg"].sinr_db, atol=1e-3)


def test_a_kernel_that_spoils_the_gpu(triton, monkeypatch):
    error = cuda_error("an illegal memory access was encountered")

    def launch(*arguments):
        gpus.fail(error)
        raise error

    monkeypatch.setattr(launching, "launch", launch)
    with Gpus(triton=True) as gpus:
        with pytest.raises(ValueError, match="illegal memory access.*backend=torch"):
            tb.beamform(tb.Sg(), torch.from_numpy(X).cuda(), A)
        gpus.fail(None)
        with pytest.warns(UserWarning, match="CPU does the work.*illegal.*backend=torch"):
            assert tb.simulate({"sg": tb.Sg()}, scenario(), trials=2, snapshots=5).device == "cpu"


class CompilationError(Exception):
    pass


@pytest.mark.parametrize(
    "error", [cuda_error("the cause"), CompilationError("at 3:4:\n    x = y\n        ^\nthe cause")]
)
def test_a_failed_check_names_its_cause(monkeypatch, error):
    monkeypatch.setattr(first_use, "_verdicts", {})
    assert first_use.once(("a check",), mock.Mock(side_effect=error)).endswith("the cause)")


def test_missing_python_headers_are_named(triton, monkeypatch, tmp_path):
    monkeypatch.setenv("TRITON_INTERPRET", "0")
    monkeypatch.setenv("CC", "sh")
    monkeypatch.setattr(sysconfig, "get_paths", lambda scheme: {"include": tmp_path})
    assert "python3-dev" in launching.why_no_triton()
    (tmp_path / "Python.h").touch()
    assert launching.why_no_triton() is None


def launcher(kind, given=None):
    fields = {"_target_": f"{kind}Launcher", "n_jobs": given or -1, "gpus_per_node": None}
    return OmegaConf.create({"launcher": fields, "sweeper": {"max_batch_size": given}})


@pytest.mark.filterwarnings("ignore::torchbeam.settings.notices.MachineWarning")
@pytest.mark.parametrize("kind", ["Joblib", "Local"])
@pytest.mark.parametrize(
    ("free_gb", "job", "given", "expected"),
    [
        ([16, 16], {}, None, "0 1 0 1"),
        ([16, 2], {}, None, "0 1 0"),
        ([0.1, 16], {}, None, "1 1"),
        ([16, 16], {"memory_gb": 20}, None, "0 1"),
        ([16, 16], {"device": "cuda:1"}, None, "1 1"),
        ([16, 16], {}, 6, "0 1 0 1 0 1"),
        ([4, 2], {}, 5, "0 1 0 cpu cpu"),
        ([4, 2], {"device": "cuda"}, 5, "0 1 0 0 1"),
        ([0.1], {}, None, "cpu " * 8),
        ([16], {"device": "cpu"}, None, "cpu " * 8),
    ],
)
def test_workers_are_dealt_to_the_gpus(monkeypatch, kind, free_gb, job, given, expected):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(launchers, "cores", lambda: 8)
    job = {"device": "auto", "memory_gb": 1} | job
    hydra, seats = launcher(kind, given), []
    with Gpus([1e9 * gb for gb in free_gb]), notices.one_call():
        launchers.share_machine(hydra, [job], 32)
        for number in range(
            hydra.launcher.n_jobs if kind == "Joblib" else hydra.sweeper.max_batch_size
        ):
            with workers.on_job(number):
                seats.append(str(devices.pick_device(job["device"])).removeprefix("cuda:"))
    assert seats == expected.split()


def test_a_worker_whose_gpu_fails_takes_the_cpu(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    workers.brief(2, 1, ["cuda:0", "cuda:1"], is_local=True)
    with Gpus() as gpus, pytest.warns(UserWarning, match="the CPU does the work"):
        gpus.fail(FAULTS["full"][0])
        assert devices.pick_device("auto").type == "cpu"
