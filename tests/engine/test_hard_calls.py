"""Valid calls from awkward places: odd memory, forks, threads, caches and edited states."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import torch
from helpers import ARRAY, SMALL, A, M, data
from numpy.testing import assert_allclose

import torchbeam as tb

X = data(2, 60)


def python(script, **environment):
    child = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert child.returncode == 0, child.stderr
    return child.stdout


def test_samples_at_any_address():
    python("""
import numpy as np, torch, torchbeam as tb
x, a = np.random.default_rng(0).normal(size=(400, 8, 2)) @ [1, 1j], tb.Array.ula(8).steering(80.0)
for offset in (4, 8):
    raw = bytearray(offset) + x.tobytes()
    as_tensor = torch.frombuffer(raw, dtype=torch.cdouble, offset=offset)
    for odd in (np.frombuffer(raw, complex, offset=offset), as_tensor):
        for former in (tb.Smi(), tb.DelayAndSum()):
            got, expected = (tb.beamform(former, v.reshape(400, 8), a).weights for v in (odd, x))
            assert np.allclose(got, expected)
""")


@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize(
    ("low", "high"),
    [
        (tb.FixedBound(1e-3), tb.FixedBound(1e3)),
        (tb.FixedBound(1e-3), tb.FixedBound(torch.tensor(1e3))),
        (tb.ParameterDependentBound(1e-6, 0, 0.1), tb.ParameterDependentBound(1e-6, 0, 1e12)),
        (tb.ParameterDependentBound(1e-6, 0), tb.ParameterDependentBound(1e8, 0)),
    ],
)
def test_a_changed_bound_takes_effect_on_resuming(low, high, backend):
    first = tb.beamform(tb.SmRls(low), X, A, backend=backend)
    second = tb.beamform(tb.SmRls(high), X, A, state=first.state, backend=backend)
    assert first.updated.all() and not second.updated.any()


@pytest.mark.parametrize(
    ("former", "edit"),
    [
        (tb.Sg(), {"bound": {"delta": torch.zeros([1] * 30)}}),
        (tb.SmSg(tb.RateBound()), {"bound": {}}),
        (tb.Sg(), {"snapshots": -3}),
    ],
)
def test_an_edited_state_is_refused(former, edit):
    with pytest.raises(ValueError, match="state"):
        tb.beamform(former, X, A, state=tb.beamform(former, X, A).state | edit)


@pytest.mark.parametrize(
    "call",
    [
        lambda: tb.beamform(tb.Rls(), X[0], A[:, None]),
        lambda: tb.lcmv_weights(np.eye(M), A[:, None]),
        lambda: tb.capon_spectrum(np.eye(M), ARRAY.steering(range(181)).T),
        lambda: tb.beampattern(A, ARRAY.steering(range(181)).T),
    ],
)
def test_steering_vectors_as_columns_are_named(call):
    with pytest.raises(ValueError, match="as columns; transpose"):
        call()


def test_without_numbas_compiler_torch_runs(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert tb.beamform(tb.Sg(), X, A).backend == "torch"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_call_keeps_its_own_threads():
    python("""
import os, threading, torch
from torchbeam.runtime import threads
from torchbeam.kernels.cpu import compiling
torch.set_num_threads(2)
inside, done = threading.Event(), threading.Event()
def call():
    with threads.torch_threads(1), compiling._lock:
        inside.set(), done.wait()
threading.Thread(target=call).start(), inside.wait()
if not os.fork():
    torch.set_num_threads(1)
    with threads.torch_threads(1):
        pass
    os._exit(torch.get_num_threads() != 1 or compiling._lock.locked())
done.set()
assert os.wait()[1] == 0
""")


def test_a_thread_may_outlive_the_main_one():
    assert "done" in python("""
import threading, torch, torchbeam as tb
torch.set_num_threads(2)
def work():
    threading.main_thread().join()
    tb.beamform(tb.Sg(), torch.ones(64, 4000, 8) + 0j, [1] * 8)
    print("done")
threading.Thread(target=work).start()
""")


@pytest.mark.slow
def test_a_damaged_cache_is_replaced_and_each_cpu_has_its_own(tmp_path):
    script = "import torch, torchbeam as tb; tb.beamform(tb.Sg(), torch.ones(5, 2) + 0j, [1, 0])"
    for ending in ("", "nbc", "nbi"):
        for path in tmp_path.rglob(f"*.{ending}"):
            path.write_bytes(b"")
        python(script, NUMBA_CACHE_DIR=tmp_path)
        assert all(path.stat().st_size for path in tmp_path.rglob("*.nb?"))
    python(script, NUMBA_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


def test_labels_stay_text_and_get_folders_of_their_own(command, no_drawing):
    from matplotlib.figure import Figure

    run = tb.simulate({"_mine": tb.Sg()}, trials=1, snapshots=2)
    legend = run.plot(Figure().subplots()).get_legend()
    assert legend.get_texts()[0].get_text().startswith("_mine")
    added = (f"+beamformer@beamformers.{label}=sg" for label in ("SG", "con", "Optimum"))
    command("simulate", *SMALL, *added, "only=[sg,SG,con,Optimum]", "hydra.run.dir=out")
    folders = {path.name.casefold() for path in Path("out/tensorboard").iterdir() if path.is_dir()}
    assert len(folders) == 5 and "con" not in folders


def test_names_in_files_stay_text(apply, command, no_drawing):
    import h5py

    with h5py.File("a${b}.h5", "w") as file:
        file["\x1b[31mx"] = X[0]
    result = apply("a${b}.h5", "array.sensors=8")
    assert result.status == 0 and "\x1b" not in result.out and "\\x1b[31mx" in result.out
    again = ("--config-dir", "out", "--config-name", "config", "hydra.run.dir=again")
    assert command("apply", *again).status == 0
    assert_allclose(*(np.load(f"{name}/spectrum.npz")["capon_db"] for name in ("out", "again")))
